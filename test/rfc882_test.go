package test

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// The example runs as it is shipped, on its own ports, so it needs a network to itself.
func TestTheExampleOfRFC882(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	dir := filepath.Join(testkit.Root(), "examples/rfc882")
	s := &server{t: t, dir: dir, argv: []string{corednsPath}}
	lacks(t, s.run().log(), "WARNING")
	const rootCS = "ns . 60 CS NS UDEL.CSNET."
	// All but the last of each server are the RFC's own questions.
	for question, want := range map[string]string{
		"1061 F.ISI.ARPA MAILA":    "NOERROR | ns ARPA. 60 NS F.ISI.ARPA. | ad F.ISI.ARPA. 60 A 10.2.0.52",
		"1061 F.ISI.ARPA MAILA CS": "NOERROR | " + rootCS + " | ad UDEL.CSNET. 60 CS A 302-555-0000",
		"1061 JCS.DDN A":           "NOERROR | ns DDN. 60 NS JCS.DDN. | ad JCS.DDN. 60 A 9.0.0.1",

		"1062 A.ISI.ARPA A": "NOERROR aa | an A.ISI.ARPA. 60 A 10.1.0.32",
		"1062 B.ISI.ARPA MAILA ANY": "NOERROR | an B.ISI.ARPA. 60 MD B.ISI.ARPA. | an B.ISI.ARPA. 60 MF F.ISI.ARPA. | " + rootCS +
			" | ad B.ISI.ARPA. 60 A 10.3.0.52 | ad F.ISI.ARPA. 60 A 10.2.0.52 | ad UDEL.CSNET. 60 CS A 302-555-0000",
		"1062 DMS.MIT.ARPA MAILA": "NOERROR | ns MIT.ARPA. 60 NS AI.MIT.ARPA. | ad AI.MIT.ARPA. 60 A 10.2.0.6",
		"1062 XXXX.ARPA A":        "NOERROR aa | an XXXX.ARPA. 60 CNAME F.ISI.ARPA. | an F.ISI.ARPA. 60 A 10.2.0.52",
		"1062 XXXX.ARPA MAILA":    "NOERROR aa | an XXXX.ARPA. 60 MF A.ISI.ARPA. | ad A.ISI.ARPA. 60 A 10.1.0.32",
		"1062 ARPA SOA":           "NOERROR aa | an ARPA. 0 SOA B.ISI.ARPA. Action.E.ISI.ARPA. 1 3600 600 3600000 60",

		"1063 UCI.CSNET MAILA":    "NOERROR aa | an UCI.CSNET. 60 MF UDEL.ARPA.",
		"1063 UCI.CSNET MAILA CS": "NOERROR aa | an UCI.CSNET. 60 CS MD UCI.CSNET. | ad UCI.CSNET. 60 CS A 714-555-0000",
		"1063 A.B.CSNET MAILA":    "NXDOMAIN aa | ns CSNET. 0 SOA UDEL.ARPA. Action.UDEL.ARPA. 1 3600 600 3600000 60",

		"1064 JCS.DDN A":      "NOERROR aa | an JCS.DDN. 60 A 9.0.0.1",
		"1065 DMS.MIT.ARPA A": "NOERROR aa | an DMS.MIT.ARPA. 60 A 10.1.0.6",
	} {
		port, question, _ := strings.Cut(question, " ")
		number, err := strconv.Atoi(port)
		check(t, err)
		clientOf(t, number).expect(question, want)
	}
	blocks := strings.Split(testkit.ReadFile(t, testkit.Root()+"/docs/dialect.md"), "```console\n")[1:]
	if len(blocks) == 0 {
		t.Error("the manual shows no query")
	}
	for _, block := range blocks {
		s.followConsole(testkit.Root(), block)
	}
}

func TestTheSOAOf1983HasNoTTLInATransferButHasOneInAReverseZone(t *testing.T) {
	t.Parallel()
	const zone = "@ 500 SOA ns.other admin@other 1 3600 600 86400 60\n NS ns.other\n"
	primary := start(t, "example:{PORT} 192.0.2.0/24:{PORT} {\ntransfer {\nto *\n}\nauthority db {\ndialect rfc882\nreverse 192.0.2.0/24\n}\n}", files{"db": zone})
	contains(t, primary.says("1.2.0.192.in-addr.arpa PTR"), "ns 2.0.192.in-addr.arpa. 60 SOA")
	secondary := start(t, "example:{PORT} {\nauthority {\ntransfer from "+primary.address+"\n}\n}", nil)
	secondary.await("example SOA", "example. 0 SOA ns.other.")
	secondary.expect("example NS", "NOERROR aa | an example. 60 NS ns.other.")
}
