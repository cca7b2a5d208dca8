package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const zoneToSign = "$ORIGIN example.\n" + head + `
host A 192.0.2.1
mail MX 1 host
alias CNAME host
dangling CNAME nothing
a.b.ent A 192.0.2.2
*.wild A 192.0.2.3
*.walias CNAME x.wild
old DNAME wild
plain NS ns.plain
ns.plain A 192.0.2.4
cut.quiet NS ns.other.
safe NS ns.other.
     DS 1 13 2 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f
`

// signedQuestions get, in turn, each kind of answer that an authority gives.
var signedQuestions = []string{
	"example SOA", "example DNSKEY", "host.example A", "HOST.example ANY", "mail.example MX", "alias.example A", "safe.example DS",
	"p.q.wild.example A", "*.wild.example A", "p.walias.example A", "p.old.example A",
	"host.example TXT", "alias.example TXT", "b.ent.example A", "quiet.example A", "p.wild.example TXT", "p.walias.example TXT", "plain.example DS", "cut.quiet.example DS",
	"nothing.example A", "x.y.ent.example A", "x.host.example A", "x.quiet.example A", "zzz.example A", "0.example A", "dangling.example A",
}

// newKey makes a key for example. in dir, and the trust anchor for delv.
func newKey(t *testing.T, dir string) string {
	name := strings.TrimSpace(mustRun(t, dir, tool(t, "ldns-keygen"), "-a", "ECDSAP256SHA256", "-k", "example."))
	rr, err := dns.NewRR(testkit.ReadFile(t, filepath.Join(dir, name+".key")))
	check(t, err)
	files{"anchor": fmt.Sprintf(`trust-anchors { example. static-key 257 3 13 "%s"; };`, rr.(*dns.DNSKEY).PublicKey)}.Write(t, dir)
	return name
}

func (s *server) delv(question string) string {
	args := []string{tool(s.t, "delv"), "@127.0.0.1", "-p", strconv.Itoa(s.port), "-a", "anchor", "+root=example."}
	r := runIn(s.t, s.dir, append(args, strings.Fields(question)...)...)
	return r.stdout + r.stderr
}

// expectValid allows an unsigned verdict only where the zone opts out, which makes denials and wildcards insecure (RFC 5155 9.2).
func (s *server) expectValid(question string, optOut bool) {
	s.t.Helper()
	verdict := s.delv(question)
	validated := strings.Contains(verdict, "fully validated") && !strings.Contains(verdict, "unsigned answer")
	failed := strings.Contains(strings.ReplaceAll(verdict, "resolution failed: ncache", ""), "failed")
	if failed || !validated && (!optOut || !strings.Contains(verdict, "unsigned answer")) {
		s.t.Errorf("delv %s:\n%s", question, verdict)
	}
}

func TestSignedZones(t *testing.T) {
	t.Parallel()
	for name, signer := range map[string]string{
		"NSEC":          "ldns-signzone -f signed db",
		"NSEC3":         "ldns-signzone -n -s abcd -t 2 -f signed db",
		"NSEC3 opt-out": "ldns-signzone -n -p -t 0 -f signed db",
		// ldns only sets the flag; BIND's signer also leaves the unsigned delegations out of the chain.
		"NSEC3 sparse opt-out": "dnssec-signzone -z -3 - -A -o example. -f signed db",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := prepare(t, "example:{PORT} {\nauthority signed {\ndirect\n}\n}", nil)
			key, words := newKey(t, s.dir), strings.Fields(signer)
			s.write("db", zoneToSign+"$TTL 300\n"+testkit.ReadFile(t, s.path(key+".key")))
			mustRun(t, s.dir, append(append([]string{tool(t, words[0])}, words[1:]...), key)...)
			s.run()
			for _, question := range signedQuestions {
				s.expectValid(question, strings.Contains(name, "opt-out"))
				// UDP is answered by direct here, and TCP by the chain.
				sameReply(t, s.ask(question+" +do"), s.tcp().ask(question+" +do"))
			}
			s.expect("host.example A +edns", "NOERROR aa | an host.example. 300 A 192.0.2.1")
			s.expect("nothing.example A", "NXDOMAIN aa | "+denial("example."))
			contains(t, s.says("mail.example MX +do"), "ad host.example. 300 RRSIG A")
			contains(t, s.says("x.safe.example A +do"), "ns safe.example. 300 DS", "ns safe.example. 300 RRSIG DS")

			// delv follows no referral, so these proofs are held against Knot's. So is the NSEC3 paradox.
			knot := peers["knot"]
			_, peer, _ := knot.start(t, "", testkit.Port(t), 1, files{"db": testkit.ReadFile(t, s.path("signed"))})
			questions := []string{"x.plain.example A", "cut.quiet.example NS", "safe.example A", "x.quiet.example A", "nothing.example A"}
			if hashed := s.ask("nothing.example A +do").Ns; name != "NSEC" {
				questions = append(questions, hashed[len(hashed)-1].Header().Name+" NSEC3")
			}
			for _, question := range questions {
				ours, theirs := s.tcp().ask(question+" +do"), peer.tcp().ask(question+" +do")
				sameRecords(t, question, ours, theirs)
			}

			// The check can fail: with one address changed, its signature no longer holds.
			s.write("signed", strings.Replace(testkit.ReadFile(t, s.path("signed")), "192.0.2.1", "192.0.2.99", 1))
			s.reloadCorefile()
			contains(t, s.delv("host.example A"), "resolution failed")
		})
	}
}

func TestWithTheSignPlugin(t *testing.T) {
	t.Parallel()
	s := prepare(t, "", files{"db": zoneToSign})
	s.write("Corefile", "example:{PORT} {\nauthority db.example.signed\nsign db {\nkey file "+newKey(t, s.dir)+"\ndirectory .\n}\n}")
	s.run().await("host.example A", "192.0.2.1")
	for _, question := range []string{"host.example A", "host.example TXT", "nothing.example A", "p.wild.example A", "plain.example DS"} {
		s.expectValid(question, false)
	}
}

// The dnssec plugin needs a cloud SDK, so it is in upstream's CoreDNS and not in ours.
func TestWithTheDnssecPlugin(t *testing.T) {
	t.Parallel()
	upstream := filepath.Join(testkit.Root(), "bin", "coredns-upstream")
	_, err := os.Stat(upstream)
	testkit.Need(t, "the binary of `make upstream`", err)
	s := prepare(t, "", files{"db": zoneToSign})
	s.write("Corefile", "example:{PORT} {\ndnssec {\nkey file "+newKey(t, s.dir)+"\n}\nauthority db"+both+"}")
	s.argv = []string{upstream}
	s.run()
	for _, question := range []string{"host.example A", "alias.example A", "host.example TXT", "nothing.example A", "p.wild.example A"} {
		s.expectValid(question, false)
	}
	expectNames(t, s.exchange(completionQuery("hos example A").SetEdns0(1232, true)), "host.example.")
}
