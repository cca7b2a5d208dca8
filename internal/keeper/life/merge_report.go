package life

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paste"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// reportMerge tells the operator where an edit of the file is not served as it was written, because of updates.
func (z *Zone) reportMerge(m update.Merged) {
	const mostLines = 20
	lines := z.describeMerge(m)
	if more := len(lines) - mostLines; more > 0 {
		lines = append(lines[:mostLines], fmt.Sprintf("the edit has met updates in %d more places; to list all, run: authq diff %s %s",
			more, paste.Path(z.stanza.Dir.Path()), paste.Name(z.origin)))
	}
	for _, line := range lines {
		z.remark(line)
	}
}

// remark is a warning about an edit, which the operator who has had that loaded is to see too.
func (z *Zone) remark(text string) {
	z.warn(text)
	z.remarks = append(z.remarks, text)
}

// editRemarks are those of one read of the file.
type editRemarks struct {
	at    time.Time
	lines []string
}

func (z *Zone) keepRemarks() {
	if z.remarks != nil {
		z.mu.Lock()
		defer z.mu.Unlock()
		z.report.remarks, z.remarks = &editRemarks{time.Now(), z.remarks}, nil
	}
}

// RemarksSince returns the warnings about an edit that has been loaded since a time. It does not need the turn, and takes a nil
// zone for one that has gone.
func (z *Zone) RemarksSince(since time.Time) []string {
	if z == nil {
		return nil
	}
	if r := z.currentReport().remarks; r != nil && !r.at.Before(since) {
		return r.lines
	}
	return nil
}

func (z *Zone) describeMerge(m update.Merged) (lines []string) {
	for _, r := range m.SetAside {
		lines = append(lines, "the file wins over a record from an update, which is kept aside: "+lineOf(r)+z.howToForget(r.Owner))
	}
	for _, r := range m.Returned {
		lines = append(lines, "a record from an update was kept aside, and is served again: "+lineOf(r)+z.howToForget(r.Owner))
	}
	for _, met := range m.Met {
		lines = append(lines, fmt.Sprintf("an edit of the file has met updates at %s, whose %s records are now: %s%s",
			met.Owner, record.TypeString(met.Type), listData(met.Records), z.howToForget(met.Owner)))
	}
	return lines
}

func (z *Zone) howToForget(name dnsname.Name) string {
	return ". To have the file's records alone, " + z.howToRun(control.Forget, paste.Name(name))
}

func lineOf(r record.Record) string { return strings.ReplaceAll(r.String(), "\t", " ") }

func listData(records []record.Record) string {
	const most = 8
	var texts []string
	for _, r := range records[:min(len(records), most)] {
		texts = append(texts, fmt.Sprintf("%.200s", r.AppendDataText(nil)))
	}
	if more := len(records) - most; more > 0 {
		texts = append(texts, fmt.Sprintf("and %d more", more))
	}
	return cmp.Or(strings.Join(texts, ", "), "none")
}

// warnOfHazards is for a version that updates have made.
func (z *Zone) warnOfHazards(step zone.Step) {
	for _, hazard := range step.Hazards() {
		z.stanza.roster.hazardLog.Log(z.about("after an update, " + hazard))
	}
}
