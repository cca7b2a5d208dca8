package test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

// soundHead has the two name servers that an audit wants.
const soundHead = head + "@ NS ns2.other.\n"

// brokenEstate loads without an error. Each file's fifth line is its first own record.
var brokenEstate = files{
	"zones/db.one":                  soundHead + "www CNAME gone.two.\n@ MX 1 mail.two.\nkid NS ns.kid\nns.kid A 192.0.2.1\n$INCLUDE part\n",
	"zones/part":                    "\nshop TXT hidden\n",
	"zones/db.two":                  soundHead + "mail CNAME host\nhost A 192.0.2.2\nlame NS nothing.one.\n",
	"zones/db.kid.one":              "$TTL 300\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\n@ NS ns2.other.\nns A 192.0.2.9\n",
	"zones/db.shop.one":             soundHead,
	"zones/db.2.0.192.in-addr.arpa": soundHead + "9 PTR ns.kid.one.\n3 PTR host.two.\n",
}

const brokenEstatesFindings = `zones/db.2.0.192.in-addr.arpa:6: stale-ptr: 3.2.0.192.in-addr.arpa. PTR host.two. ; host.two. does not have the address 192.0.2.3
zones/db.one:5: missing: www.one. CNAME gone.two. ; gone.two. does not exist
zones/db.one:6: alias: one. MX 1 mail.two. ; mail.two. is an alias, which RFC 2181 10.3 forbids
zones/db.one:8: glue-differs: ns.kid.one. A 192.0.2.1 ; the zone kid.one. lacks this address
zones/part:2: hidden: shop.one. TXT "hidden" ; it is never served, as the zone shop.one. answers for that name
zones/db.kid.one:4: ns-differs: kid.one. NS ns2.other. ; the delegation in one. lacks it
zones/db.kid.one:5: glue-differs: ns.kid.one. A 192.0.2.9 ; the glue in one. lacks this address
zones/db.shop.one:2: undelegated: shop.one. SOA ns.other. admin.other. ; the zone one. does not delegate it
zones/db.two:6: note: no-ptr: host.two. A 192.0.2.2 ; the address has no PTR record
zones/db.two:7: missing: lame.two. NS nothing.one. ; nothing.one. does not exist
`

func TestAnAuditFindsTheSameInFilesAndInTheServer(t *testing.T) {
	t.Parallel()
	s := start(t, directoryCorefile, brokenEstate)
	s.steer("audit").expect(t, 1, brokenEstatesFindings, "9 fault(s) and 1 note(s) in 5 zone(s)")
	s.steer("audit", "zones").expect(t, 1, brokenEstatesFindings, "9 fault(s) and 1 note(s) in 5 zone(s)")
	s.steer("audit", "zones/db.two", "--json").expectJSON(t, 0, `{"ok":true,"messages":[],"remarks":[],"ignored":0,"zones":1,"findings":[]}`)
	s.steer("audit", "zones/db.shop.one", "zones/db.one", "--json").expectLines(t, 1, `{ "zone": "one.", "class": "IN", "view": "", `+
		`"source": "zones/db.one", "kind": "hidden", "record": { "name": "shop.one.", "ttl": 300, "class": "IN", "type": "TXT", `+
		`"data": "\"hidden\"" }, "target": "shop.one.", "cause": "it is never served, as the zone shop.one. answers for that name", `+
		`"file": "zones/part", "line": 2 }`)

	warnings := []string{
		"The zone shop.one. is served, but the zone one. does not delegate it",
		"The zone shop.one. hides records of the zone one., such as those of shop.one.",
	}
	s.expectLog(warnings...)
	runIn(t, s.dir, corednsPath, "-check").expectLines(t, 0, warnings...)
}

func TestKnownFindingsAreAcceptedWhereverTheyMove(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", brokenEstate)
	faults := strings.Replace(brokenEstatesFindings, "zones/db.two:6", "# ", 1)
	s.write("accepted", "\ufeff"+strings.ReplaceAll(faults, "\n", "\r\n")+"MISSING:  old.one.\tCNAME gone.two. ; our own reason\n")
	s.write("zones/db.one", "\n\n"+strings.Replace(brokenEstate["zones/db.one"], "www", "WWW 5", 1))
	s.write("zones/db.shop.one", strings.Replace(soundHead, " 1 ", " 2 ", 1))
	const noted = "zones/db.two:6: note: no-ptr: host.two. A 192.0.2.2 ; the address has no PTR record\n"
	s.steer("audit", "zones", "--ignore", "accepted").expect(t, 0, noted,
		"and 9 ignored", "1 line(s) of accepted match no finding, the first being line 11")
	s.steer("audit", "zones", "--ignore", "accepted", "--strict").expect(t, 1, noted)

	const printer = "Office\\032Printer._ipp._tcp SRV 0 0 631 gone\n@ TXT \"v=spf1 a:gone.odd a:host.odd ; x\"\n"
	s.write("db.odd", soundHead+printer+"host A 192.0.2.1\n")
	s.write("accepted", s.steer("audit", "db.odd").stdout)
	s.steer("audit", "db.odd", "--ignore", "accepted").expect(t, 0, "", "2 ignored")
	s.write("db.odd", soundHead+printer)
	s.steer("audit", "db.odd", "--ignore", "accepted").expectLines(t, 1, "for host.odd. ; host.odd. does not exist", "1 fault(s)")

	s.write("views/in/db.one", soundHead)
	s.write("views/out/db.one", soundHead)
	s.steer("audit", "views").expect(t, 2, "", "both hold the zone one.")

	s.write("accepted", "www.one. CNAME gone.two.\n")
	s.steer("audit", "zones", "--ignore", "accepted").expect(t, 2, "", "accepted:1: this is no finding")
	s.steer("audit", "zones", "--ignore", "absent").expect(t, 2, "", "no such file")
	s.steer("audit", "absent").expect(t, 2, "", "absent: no such file")
	s.steer("audit", "zones", "--view", "inner").expect(t, 2, "", "no server is asked")

	s.write("zones/db.two", "mail CNAME\n") // what points into it is no longer judged
	broken := s.steer("audit", "zones")
	if broken.expectLines(t, 1, "zones/db.two:1: ", "the files have"); strings.Contains(broken.stdout, "two.") {
		t.Errorf("got\n%s", broken.stdout)
	}

	s.write("warned", soundHead+"www CNAME gone\n")
	s.steer("check", "warned", "example").expectLines(t, 0, "warning")
	s.steer("check", "warned", "example", "--strict").expectLines(t, 1, "warning")
}

func TestAFindingNamesTheKeyOrThePrimaryOfItsRecord(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption+"update other * *\nsign\nreverse 192.0.2.0/24"), files{"db": soundHead + "h A 192.0.2.1\n"})
	s.steer("audit", "--strict").expect(t, 0, "", "0 fault(s) and 0 note(s) in 1 zone(s)")
	s.update("add @ 60 MX 1 a.example.")
	if got := s.tryUpdate("other.", testkit.Update("example", "add @ 60 MX 2 b.example.")); got != "NOERROR" {
		t.Fatal(got)
	}
	s.stop(syscall.SIGKILL)
	s.run().steer("audit").expect(t, 1, "update by the key key.: missing: example. MX 1 a.example. ; a.example. does not exist\n"+
		"update by the key other.: missing: example. MX 2 b.example. ; b.example. does not exist\n")

	secondary := prepareSecondary(t, controlOption+"primary "+s.address).run()
	secondary.await("example MX", "b.example.")
	secondary.steer("audit").expectLines(t, 1, "primary "+s.address+": missing: example. MX 1 a.example.")
}

func TestAnAuditTakesEachViewAndJudgesNothingThatItCannotSee(t *testing.T) {
	t.Parallel()
	const pointers = "a CNAME only.corp.\nb CNAME gone.corp.\nc CNAME x.down.\nd CNAME x.falls.\ne CNAME x.forwarded.shop.\n" +
		"f CNAME x.hosted.\ng CNAME x.outside.\n"
	s := start(t, `corp:{PORT} {
view inner {
expr client_ip() == '127.0.0.1'
}
authority inner
}
corp:{PORT} {
authority outer
}
forwarded.shop:{PORT} {
whoami
}
.:{PORT} {
rewrite edns0 nsid set
hosts none hosted {
fallthrough
}
authority shop shop {
`+controlOption+`}
authority absent down
authority plain hosted
authority plain falls {
fallthrough
}
}`, files{"inner": soundHead + "only A 192.0.2.1\nx CNAME y.shop.\n", "outer": soundHead, "shop": soundHead + pointers, "plain": soundHead})
	const inBoth = "missing: b.shop. CNAME gone.corp. ; gone.corp. does not exist\n"
	const inner = "inner:6 in the view inner: missing: x.corp. CNAME y.shop. ; y.shop. does not exist\n"
	s.steer("audit").expect(t, 1, inner+"shop:5: missing: a.shop. CNAME only.corp. ; only.corp. does not exist\nshop:6: "+inBoth,
		"the zone down. has no data", "may answer under hosted.")
	s.steer("audit", "--view", "inner").expect(t, 1, inner+"shop:6 in the view inner: "+inBoth)
	s.steer("audit", "--view", "other").expect(t, 2, "", `no view "other"`)
	// Only the forwarded name is outside too.
	if listed := s.steer("audit", "--external").stdout; !strings.Contains(listed, ";   x.outside.: g.shop. CNAME at shop:11\n") ||
		strings.Count(listed, ";   x.") != 2 {
		t.Errorf("got\n%s", listed)
	}
}

func TestOutsideNamesAreAskedForOnlyAtTheGivenResolver(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", files{"db.example": soundHead + "a CNAME gone.cloud.example.co.uk.\nb CNAME Gone.cloud.example.co.uk.\n" +
		"@ MX 1 mail.example.com.\n@ TXT \"v=spf1 include:_spf.example.com -all\"\nc CNAME x.invalid.\n"})
	tracer := []string{tool(t, "strace"), "-f", "-o", "calls", "-e", "trace=socket", authqPath, "audit", "db.example", "--external"}
	testkit.Need(t, "leave to trace a process", exec.Command(tracer[0], "-o", os.DevNull, "true").Run())
	runIn(t, s.dir, tracer...).expect(t, 0, `; example.co.uk.
;   gone.cloud.example.co.uk.: a.example. CNAME at db.example:5, and 1 more
; example.com.
;   _spf.example.com.: example. TXT at db.example:8
;   mail.example.com.: example. MX at db.example:7
; ns.other.
;   ns.other.: example. NS at db.example:3, and 1 more
; ns2.other.
;   ns2.other.: example. NS at db.example:4
`)
	if calls := testkit.ReadFile(t, s.path("calls")); strings.Contains(calls, "socket(") {
		t.Errorf("it has opened a socket:\n%s", calls)
	}

	asked := s.steer("audit", "db.example", "--external", "--resolver", startForwarder(t), "--rate", "1000")
	asked.expectLines(t, 1, "_spf.example.com. (exists)", "mail.example.com. (unknown)", "could not tell whether 1 name(s) exist",
		"db.example:5: gone: a.example. CNAME gone.cloud.example.co.uk. ; gone.cloud.example.co.uk. does not exist", "2 fault(s)")
	s.write("accepted", asked.stdout)
	s.steer("audit", "db.example", "--external", "--resolver", startForwarder(t), "--ignore", "accepted").expectLines(t, 0, "2 ignored")

	authority := serve(t, "", head)
	s.steer("audit", "db.example", "--external", "--resolver", authority.address).
		expectLines(t, 3, "(unknown)", "0 fault(s)", "the resolver has answered for no name")
	s.steer("audit", "db.example", "--external", "--resolver", "resolver.example").expect(t, 2, "", "takes an IP address")
	s.steer("audit", "db.example", "--resolver", authority.address).expect(t, 2, "", "goes with --external")
}

// faultsIn returns the statements of the faults that authq has printed under a key of its JSON.
func faultsIn(t *testing.T, r result, key string) (faults []string) {
	t.Helper()
	var report map[string]json.RawMessage
	var findings []control.Finding
	check(t, json.Unmarshal([]byte(r.stdout), &report))
	check(t, json.Unmarshal(report[key], &findings))
	for _, f := range findings {
		if audit.Kind(f.Kind).Level() == audit.Fault {
			if f.Kind == string(audit.Hidden) { // whichever zone hides it
				f.Target = ""
			} else if f.Target != "" { // whatever the rest of the record
				f.Record.Data = ""
			}
			faults = append(faults, strings.ToLower(fmt.Sprint(f.Name, " ", f.Kind, " ", f.Record.Name, f.Record.Type, f.Record.Data, f.Target)))
		}
	}
	slices.Sort(faults)
	return faults
}
