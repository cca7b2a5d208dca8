package main

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/legacy"
)

// document is a command's result. Its exported fields are the JSON form.
type document interface {
	text() string
}

type failure struct {
	Error string `json:"error"`
}

func (f failure) text() string { return f.Error }

func writeJSON(d document) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(d)
}

// outcome is what a command says about its result beside the result itself.
type outcome struct {
	truncated bool
	// nothing, if set, says what was not found.
	nothing string
}

func (a *app) print(d document, o outcome) (err error) {
	if a.json {
		err = writeJSON(d)
	} else {
		_, err = fmt.Print(d.text())
	}
	switch {
	case err != nil:
		return cannotAsk{err}
	case o.truncated:
		note("the reply was cut; there is more than is shown")
	case o.nothing != "":
		return nothingFound(o.nothing)
	}
	return nil
}

func whenEmpty(count int, nothing string) string {
	if count == 0 {
		return nothing
	}
	return ""
}

// row is a record. All its text is printable ASCII.
type row struct {
	Name string `json:"name"`
	// TTL is left out where the protocol does not carry it.
	TTL   *uint32 `json:"ttl,omitempty"`
	Class string  `json:"class"`
	Type  string  `json:"type"`
	Data  string  `json:"data"`
	// Via lists the aliases that lead from the record to a host.
	Via []string `json:"via,omitempty"`
}

func rowOf(rr dns.RR) row {
	header := rr.Header()
	data, err := legacy.FormatData(rr)
	if err != nil {
		data = "; unreadable"
	}
	return row{Name: header.Name, TTL: &header.Ttl, Class: record.ClassString(header.Class), Type: record.TypeString(header.Rrtype), Data: data}
}

func (r row) text() string {
	name := r.Name
	if strings.HasPrefix(name, "$") { // or the line would be read as a directive
		name = `\` + name
	}
	columns := []string{name, r.Class, r.Type, r.Data}
	if r.TTL != nil {
		columns = slices.Insert(columns, 1, fmt.Sprint(*r.TTL))
	}
	if r.Via != nil {
		columns = append(columns, "; via "+strings.Join(r.Via, " "))
	}
	return strings.Join(columns, "\t")
}

type rows []row

func rowsOf(rrs []dns.RR) rows {
	list := rows{}
	for _, rr := range rrs {
		if rr.Header().Rrtype != dns.TypeOPT {
			list = append(list, rowOf(rr))
		}
	}
	return list
}

func (list rows) text() string {
	var out strings.Builder
	for _, r := range list {
		out.WriteString(r.text() + "\n")
	}
	return out.String()
}

type recordList struct {
	Records   rows `json:"records"`
	Truncated bool `json:"truncated"`
	// Remarks say why a list may be empty for no good reason.
	Remarks []string `json:"remarks,omitempty"`
	unsearched
}

func (l *recordList) remark(remarks []string) {
	for _, remark := range remarks {
		note(remark)
	}
	if len(l.Records) == 0 {
		l.Remarks = remarks
	}
}

func (l recordList) text() string { return l.Records.text() }
