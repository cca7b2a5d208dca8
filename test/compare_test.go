package test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/compare"
	"github.com/authority/authority/internal/testkit"
)

var zoneToCompare = head + `@ MX 10 mail
mail A 192.0.2.1
 AAAA 2001:db8::1
Mixed.Case MX 10 MAIL
_sip._tcp SRV 0 0 5060 mail
deep.below.nothing TXT "two" "strings"
odd\.\027 TYPE65280 \# 2 abcd
old TYPE11 \# 9 c0000201 06 00000040
*.wild A 192.0.2.2
 MX 10 mail
own.wild TXT own
below.empty.wild TXT own
*.aliased CNAME mail
moved DNAME wild
gone DNAME elsewhere.
self DNAME self
www CNAME mail
dangling CNAME nowhere
empty CNAME nothing
away CNAME www.elsewhere.
down CNAME www.kid
ping CNAME pong
pong CNAME ping
kid NS ns.kid
 NS ns.sibling
 NS ns.other.
 DS 1 13 2 ` + strings.Repeat("ab", 32) + `
ns.kid A 192.0.2.3
 AAAA 2001:db8::3
hidden.kid TXT hidden
sibling NS ns.sibling
ns.sibling A 192.0.2.4
c0 CNAME c1
c1 CNAME c2
c2 CNAME c3
c3 CNAME c4
c4 CNAME c5
c5 CNAME c6
c6 CNAME mail
` + lines(200, "large TXT a-set-that-needs-tcp-#") + lines(25, "crowd NS ns#.crowd\nns#.crowd A 10.0.%\n AAAA 2001:db8::#")

// serveAll serves files that are named db.ORIGIN, and allows their transfer.
func serveAll(t *testing.T, options string, zones files) *server {
	t.Helper()
	return start(t, ".:{PORT} {\nauthority {\ndirectory .\n"+options+"\n}\ntransfer {\nto *\n}\n}", zones)
}

// serveAll does the same with a peer, and returns its address.
func (p peer) serveAll(t *testing.T, zones files) string {
	t.Helper()
	var config string
	role := ""
	if p.command[0] == "named" {
		role = "type primary;"
	}
	for file := range zones {
		config += p.zoneAs(role, strings.TrimPrefix(file, "db.")+".", file)
	}
	port := testkit.Port(t)
	p.launchWith(t, config, port, testkit.Port(t), zones)
	for file := range zones {
		clientOf(t, port).await(strings.TrimPrefix(file, "db.")+" SOA", "NOERROR aa")
	}
	return loopback(port)
}

// compareWith runs the command in the server's directory, with that server first.
func (s *server) compareWith(other string, args ...string) result {
	s.t.Helper()
	return runIn(s.t, s.dir, append([]string{authqPath, "compare", "--rate=5000", s.address, other}, args...)...)
}

// expectDifferences takes a line "KIND COUNT: QUESTION, ..." for each group of each zone.
func (s *server) expectDifferences(other string, args []string, want ...string) {
	s.t.Helper()
	r := s.compareWith(other, append(args, "--json")...)
	var report struct {
		Zones []struct {
			Trouble, Remark string
			Questions       int
			Differences     []compare.Group
		}
	}
	check(s.t, json.Unmarshal([]byte(r.stdout), &report))
	var got []string
	for _, z := range report.Zones {
		if z.Trouble != "" || z.Remark != "" || z.Questions == 0 {
			s.t.Errorf("a zone was not compared in full: %+v", z)
		}
		for _, group := range z.Differences {
			var questions []string
			for _, example := range group.Examples {
				questions = append(questions, example.Name+" "+example.Type)
			}
			got = append(got, fmt.Sprintf("%s %d: %s", group.Kind, group.Count, strings.Join(questions, ", ")))
		}
	}
	if !slices.Equal(got, want) || r.code != min(len(want), 1) {
		text := regexp.MustCompile(`.*: no difference.*\n`).ReplaceAllString(s.compareWith(other, args...).stdout, "")
		s.t.Errorf("%v gives exit code %d and\n%s\nwant\n%s\n%s%s",
			args, r.code, strings.Join(got, "\n"), strings.Join(want, "\n"), text, r.stderr)
	}
}

// randomZoneForPeers leaves out what a peer would not load: old mail types, records beside or below a DNAME,
// and servers of the zone that lack an address. Nor has it a DNAME at a wildcard, which has no defined meaning
// (RFC 4592 4.4), and to which Knot gives another owner.
func randomZoneForPeers(seed int, origin string) string {
	all := testkit.RandomZone(rand.New(rand.NewPCG(uint64(seed), 0)), origin, origin)
	isRefused := func(line string) bool {
		own := strings.Fields(line)
		isOld := slices.Contains([]string{"MB", "MD", "MG"}, own[3])
		isOwnServer := own[3] == "NS" && own[0] == origin && own[4] != "ns.other."
		isWildDNAME := own[3] == "DNAME" && own[0][0] == '*'
		return isOld || isOwnServer || isWildDNAME || slices.ContainsFunc(all, func(other string) bool {
			above := strings.Fields(other)
			isBelow := dns.IsSubDomain(above[0], own[0]) && !strings.EqualFold(above[0], own[0])
			isCut := own[3] == "NS" && own[0] != origin && strings.EqualFold(above[0], own[0])
			return above[3] == "DNAME" && (isBelow || isCut)
		})
	}
	return strings.Join(slices.DeleteFunc(slices.Clone(all), isRefused), "\n") + "\n"
}

func TestCompareFindsNoDifferenceFromEachPeer(t *testing.T) {
	t.Parallel()
	zones := files{"db.example": zoneToCompare}
	for seed := range 40 {
		origin := fmt.Sprint("random", seed)
		zones["db."+origin] = randomZoneForPeers(seed, origin+".")
	}
	for name, p := range peers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, other := serveAll(t, "", zones), p.serveAll(t, zones)
			s.expectDifferences(other, []string{"."})
			s.expectDifferences(other, []string{"example", "--tcp"})
		})
	}
}

func TestCompareFindsWhatFileAnswersDifferently(t *testing.T) {
	t.Parallel()
	zones := files{"db.example": zoneToCompare}
	s := serveAll(t, "", zones)
	file := start(t, "example:{PORT} {\nfile db.example\ntransfer {\nto *\n}\n}", zones)
	for _, source := range []string{"db.example", "example"} {
		s.expectDifferences(file.address, []string{source},
			"rcode 1: authq-missing.self.example. A", // it fails without giving the DNAME that loops
			"records 1: empty.wild.example. A")       // it applies a wildcard to an empty non-terminal
	}
}

func TestCompareFindsEachPlantedDifference(t *testing.T) {
	t.Parallel()
	const shared = "to-other CNAME www.second.\nto-nothing CNAME nothing.second.\nkid NS ns.kid\n"
	ours := files{"db.second": head + "www A 192.0.2.9\n", "db.example": withSerial(2) + shared + `www A 192.0.2.1
slow 600 A 192.0.2.1
ours TXT new
ns.kid A 192.0.2.1
*.wild TXT one
`}
	theirs := files{"db.second": ours["db.second"], "db.example": head + shared + `www A 192.0.2.2
slow A 192.0.2.1
theirs TXT old
ns.kid A 192.0.2.2
*.wild TXT two
`}
	s, bind := serveAll(t, "storage "+t.TempDir()+"\nsign", ours), peers["bind"].serveAll(t, theirs)
	rest := []string{
		"referral 5: kid.example. A, kid.example. NS, authq-missing.kid.example. A",
		"records 4: *.wild.example. TXT, authq-missing.wild.example. TXT, authq-missing.authq-missing.wild.example. TXT",
		"signing 3: example. DNSKEY, example. CDS, example. CDNSKEY",
		"alias 2: to-nothing.example. A, to-other.example. A",
		"ttl 1: slow.example. A",
		"serial 1: example. SOA",
	}
	s.expectDifferences(bind, []string{"db.example"}, append([]string{"rcode 2: ours.example. A, ours.example. TXT"}, rest...)...)
	s.expectDifferences(bind, []string{"example"},
		append([]string{"rcode 4: ours.example. A, ours.example. TXT, theirs.example. A"}, rest...)...)
}

func TestCompareSeesOnlyTheKeysOfDifferentlySignedZones(t *testing.T) {
	t.Parallel()
	zones := files{"db.example": zoneToCompare}
	s, other := serveAll(t, "storage "+t.TempDir()+"\nsign", zones), serveAll(t, "storage "+t.TempDir()+"\nsign nsec3", zones)
	s.expectDifferences(other.address, []string{"example", "--ignore=serial"},
		"signing 4: example. DNSKEY, example. NSEC3PARAM, example. CDS")
	s.expectDifferences(other.address, []string{"example", "--ignore=serial,signing"})
}

func TestCompareFindsASignedSecondaryInStep(t *testing.T) {
	t.Parallel()
	for name, p := range peers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, "example:{PORT} {\nauthority db {\nstorage data\nsign nsec3\n}\ntransfer {\nto *\n}\n}", files{"db": zoneToCompare})
			p.secondary = strings.NewReplacer(` key "key."`, "", "{OTHER} key.", "{OTHER} NOKEY").Replace(p.secondary)
			p.config = strings.Replace(p.config, "{OTHER}\n    key: key.", "{OTHER}", 1)
			_, secondary, _ := p.start(t, p.secondary, testkit.Port(t), s.port, nil)
			s.expectDifferences(secondary.address, []string{"example"})
		})
	}
}

func TestCompareOverTLS(t *testing.T) {
	t.Parallel()
	const corefile = "tls://example:{PORT} {\ntls cert key\nauthority db\ntransfer {\nto *\n}\n}"
	zones := files{"db": head}
	withCertificate(t, zones)
	s := start(t, corefile, zones)
	zones["db"] = withSerial(2)
	other := start(t, corefile, zones)
	s.expectDifferences(other.address, []string{"example", "--tls", "--tls-ca=cert"}, "serial 1: example. SOA")
	s.compareWith(other.address, "example", "--tls").expect(t, 3, "", "the TLS handshake failed")
}

func TestCompareGivesTheExampleOfItsPage(t *testing.T) {
	t.Parallel()
	old := serveAll(t, "", files{"db.example.org": head + "www A 192.0.2.1\n"})
	s := serveAll(t, "", files{"db.example.org": withSerial(2) + "www A 192.0.2.80\n"})
	r := old.compareWith(s.address, "db.example.org")
	r.stdout = strings.NewReplacer(old.address, "192.0.2.53:53 ", s.address, "127.0.0.1:1053").Replace(r.stdout)
	_, want, _ := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/docs/compare.md"), " db.example.org\n")
	want, _, _ = strings.Cut(want, "```")
	r.expect(t, 1, want)
}

func TestCompareSaysWhatItCouldNotCompare(t *testing.T) {
	t.Parallel()
	open := serveAll(t, "", files{"db.example": head + "kid NS ns.other.\n", "db.ours": head})
	closed := start(t, "example:{PORT} {\nauthority db\n}", files{"db": head + "kid NS ns.other.\n"})
	open.write("bad/db.example", head+"www A \x1b[2J\n")
	for _, c := range []struct {
		line string
		code int
		want string
	}{
		{"OPEN CLOSED example", 0, "example.: no difference in 11 questions\n  no transfer from CLOSED ("},
		{"OPEN CLOSED ours example", 1, "ours.: not compared: CLOSED does not serve it (REFUSED)\nexample.: no difference"},
		{"OPEN CLOSED neither", 3, "OPEN does not serve it (REFUSED), and CLOSED does not serve it (REFUSED)"},
		{"OPEN CLOSED kid.example", 3, "OPEN does not serve it (NOERROR), and CLOSED does not serve it (NOERROR)"},
		{"OPEN CLOSED bad", 1, "bad/db.example: not compared: bad/db.example:4: "},
		{"OPEN 127.0.0.1 example -p " + strconv.Itoa(closed.port), 0, "no transfer from CLOSED"},
		{"OPEN " + loopback(testkit.Port(t)) + " example", 3, "no reply from 127.0.0.1:"},
		{"OPEN", 2, "the second SERVER is missing"},
		{"OPEN CLOSED", 2, "ZONE or PATH is missing"},
		{"@OPEN @CLOSED example", 2, "without @ or --server"},
		{"OPEN OPEN example", 2, "both servers are OPEN"},
		{"OPEN 127.0.0.1:99999 example", 2, `the server "127.0.0.1:99999" is not HOST or HOST:PORT`},
		{"OPEN ./db.example example", 2, "is not HOST or HOST:PORT"},
		{"OPEN tls://127.0.0.1 example", 2, "for tls://, add --tls"},
		{"OPEN CLOSED ./none", 2, "./none: no such file"},
		{"OPEN CLOSED a..b", 2, "is neither a file nor the name of a zone"},
		{"OPEN CLOSED example --rate 0", 2, "--rate must be 1 or more"},
		{"OPEN CLOSED example --ignore ttls", 2, `"ttls" is no kind of difference`},
	} {
		fill := strings.NewReplacer("OPEN", open.address, "CLOSED", closed.address).Replace
		r := runIn(t, open.dir, append([]string{authqPath, "compare"}, strings.Fields(fill(c.line))...)...)
		if said := r.stdout + r.stderr; r.code != c.code || !strings.Contains(said, fill(c.want)) || strings.Contains(said, "\x1b") {
			t.Errorf("%s gives exit code %d and\n%swant %d and %s", c.line, r.code, said, c.code, c.want)
		}
	}
	alsoClosed := start(t, "example:{PORT} {\nauthority db\n}", files{"db": head})
	r := closed.compareWith(alsoClosed.address, "example", "--json")
	if contains(t, r.stdout, "give the zone's file in place of its name"); r.code != 3 || !json.Valid([]byte(r.stdout)) {
		t.Errorf("without a transfer, got exit code %d and\n%s", r.code, r.stdout)
	}
}

func TestCompareGivesUpOnAServerThatHasGone(t *testing.T) {
	t.Parallel()
	s := serveAll(t, "", files{"db.example": head + lines(1000, "h# A 10.0.%")})
	listener, err := net.Listen("tcp", loopback(testkit.Port(t)))
	check(t, err)
	var asked atomic.Int32
	failing := &dns.Server{Listener: listener, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, m *dns.Msg) {
		if asked.Add(1) == 1 {
			_ = w.WriteMsg(testkit.Reply(m, "aa | an $ 300 SOA ns.other. admin.other. 1 3600 600 86400 60"))
		}
		w.Close()
	})}
	go func() { _ = failing.ActivateAndServe() }()
	defer listener.Close()
	s.compareWith(listener.Addr().String(), "db.example", "--tcp").expect(t, 3, "", "gave up after 50 questions in a row")
	if asked.Load() > 200 {
		t.Errorf("it was asked %d times", asked.Load())
	}
}

// A slow machine can only lengthen these runs.
func TestCompareKeepsItsRateAndShowsProgressOnATerminalAlone(t *testing.T) {
	t.Parallel()
	zones := files{"db.example": head, "db.long": head + lines(100, "h# A 10.0.%")}
	s, other := serveAll(t, "", zones), serveAll(t, "", zones)
	line := fmt.Sprint(authqPath, " compare --rate 2 ", s.address, " ", other.address, " db.long")
	terminal := launch(t, s.dir, tool(t, "script"), "-qefc", line, os.DevNull)

	began := time.Now()
	r := s.compareWith(other.address, "db.example", "--rate=6")
	r.expect(t, 0, "example.: no difference in 7 questions\n")
	if took := time.Since(began); took < time.Second || r.stderr != "" {
		t.Errorf("it took %s, and said %q", took, r.stderr)
	}
	terminal.awaitLog(" of 208 queries done", 1)
}
