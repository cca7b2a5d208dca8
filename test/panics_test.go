package test

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// planted names the functions that are made to panic, each when the word in its condition is in its input.
var planted = []struct{ file, function, input, word string }{
	{"internal/inbound/read.go", "Read", "string(packet)", "breaks-reading"},
	{"internal/inbound/wrap.go", "Wrap", "string(packet)", "breaks-wrapping"},
	{"lookup.go", "lookup", "string(q.Name)", "breaks-lookup"},
	{"internal/wire/writer.go", "Record", "string(r.Owner)", "breaks-sending"},
	{"internal/update/batch.go", "Add", "string(append(request.Changes, record.Record{})[0].Owner)", "breaks-commit"},
	{"internal/replica/stream.go", "remark", "string(s.question.Name)", "breaks-fetching"},
	{"internal/masterfile/load.go", "firstScope", "l.files[0]", "breaks-loading"},
	{"internal/signer/sign.go", "sign", "string(o.name)", "breaks-signing"},
}

// buildWithPanics builds the server from the same source, but for a first statement in each of those functions.
func buildWithPanics(t *testing.T) string {
	dir, overlay := t.TempDir(), map[string]string{}
	for i, p := range planted {
		path := filepath.Join(testkit.Root(), p.file)
		text, positions := testkit.ReadFile(t, path), token.NewFileSet()
		file, err := parser.ParseFile(positions, path, text, 0)
		check(t, err)
		at := slices.IndexFunc(file.Decls, func(d ast.Decl) bool {
			function, ok := d.(*ast.FuncDecl)
			return ok && function.Name.Name == p.function
		})
		if at < 0 {
			t.Fatalf("%s has no function %s", p.file, p.function)
		}
		body := positions.Position(file.Decls[at].(*ast.FuncDecl).Body.Lbrace).Offset + 1
		imports := positions.Position(file.Name.End()).Offset
		statement := fmt.Sprintf(" if planted.Contains(%s, %q) { panic(%[2]q) };", p.input, p.word)
		overlay[path] = filepath.Join(dir, fmt.Sprint(i, ".go"))
		check(t, os.WriteFile(overlay[path], []byte(text[:imports]+`; import planted "strings"`+text[imports:body]+statement+text[body:]), 0o644))
	}
	text, err := json.Marshal(map[string]map[string]string{"Replace": overlay})
	check(t, err)
	files{"overlay.json": string(text)}.Write(t, dir)
	binary := filepath.Join(dir, "coredns")
	mustRun(t, testkit.Root(), "env", "CGO_ENABLED=0", "go", "build", "-overlay", filepath.Join(dir, "overlay.json"), "-o", binary, "./plugin/coredns")
	return binary
}

func TestAPanicCostsOneRequestOrOneZone(t *testing.T) {
	t.Parallel()
	binary := buildWithPanics(t)
	primary := start(t, ".:{PORT} {\ntransfer {\nto *\n}\nauthority db breaks-fetching fetched\n}", files{"db": head})
	for _, way := range [][2]string{{"cache", ""}, {"", "direct"}} {
		// This server is one of its own, as each logs only ten panics a minute.
		reader := prepare(t, blockWith("debug\n"+way[0], way[1]), files{"db": head})
		reader.argv = []string{binary}
		reader.run().mayPanic = true
		for _, c := range []client{reader.client, reader.tcp()} {
			c.says("breaks-wrapping.example A +nsid")
			c.await("example NS", "NOERROR aa")
		}
		reader.awaitLog("breaks-wrapping; please report this", 2)

		s := prepare(t, ".:{PORT} {\ndebug\nprometheus {METRICS}\n"+tsigBlock+"transfer {\nto *\n}\n"+way[0]+
			"\nauthority {\ndirectory zones\nstorage data\nreload 50ms\nupdate key * *\nsign\n"+way[1]+"\n}"+
			"\nauthority breaks-fetching fetched {\ntransfer from "+primary.address+"\n}\n}",
			files{"zones/db.example": head, "zones/db.big": head + lines(2000, "h# A 10.0.%") + "breaks-sending A 10.0.0.1", "zones/db.breaks-loading": head})
		s.argv = []string{binary}
		s.run().mayPanic = true
		served := func(word string) {
			t.Helper()
			s.awaitLog(word+"; please report this", 1)
			s.expect("example NS", "NOERROR aa | an example. 300 NS ns.other.")
		}

		s.expect("breaks-loading SOA", "SERVFAIL")
		served("breaks-loading")

		s.await("fetched SOA", "NOERROR aa")
		served("breaks-fetching")
		s.expect("breaks-fetching SOA", "SERVFAIL")

		s.expect("breaks-reading.example A +nsid", "SERVFAIL")
		served("breaks-reading")

		s.expect("breaks-lookup.example A", "SERVFAIL")
		s.tcp().expect("breaks-lookup.example A", "SERVFAIL")
		served("breaks-lookup")

		s.expectUpdate("add breaks-commit 60 TXT x", "SERVFAIL")
		served("breaks-commit")
		s.expectUpdate("add breaks-signing 60 TXT x", "SERVFAIL")
		s.update("add after 60 TXT x")
		s.expect("after.example TXT", `NOERROR aa | an after.example. 60 TXT "x"`)
		contains(t, s.says("breaks-commit.example TXT"), "NXDOMAIN")

		messages, err := new(dns.Transfer).In(query("big AXFR"), s.address)
		check(t, err)
		for message := range messages {
			err = message.Error
		}
		if err == nil || strings.Contains(err.Error(), "timeout") {
			t.Errorf("the broken transfer ends with %v", err)
		}
		if panics := s.metric("coredns_panics_total"); panics < float64(len(planted)) {
			t.Errorf("%v panics are counted", panics)
		}
	}
}
