package test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

const digestLeftOut = "its ZONEMD is left out"

// withDigest has ldns add a ZONEMD to the zone example. The arguments are its own, and end with any key.
func withDigest(t *testing.T, dir, zone string, args ...string) string {
	t.Helper()
	files{"undigested": zone}.Write(t, dir)
	argv := []string{tool(t, "ldns-signzone"), "-Z", "-z", "1:1", "-o", "example.", "-f", "digested"}
	mustRun(t, dir, append(argv, args...)...)
	return testkit.ReadFile(t, dir+"/digested")
}

func digested(t *testing.T, zone string) string {
	t.Helper()
	return withDigest(t, t.TempDir(), zone, "undigested")
}

var digestVerifier = []string{"ldns-verify-zone", "-Z", "axfr"}

func (s *server) expectNoDigest() {
	s.t.Helper()
	lacks(s.t, strings.Join(transferOf(s.t, s.address, "example."), "\n"), "ZONEMD")
}

func TestADigestOfLDNSHoldsUntilTheFileIsEdited(t *testing.T) {
	t.Parallel()
	s := prepare(t, primaryCorefile(), nil)
	key := strings.TrimSpace(mustRun(t, s.dir, tool(t, "ldns-keygen"), "-a", "ED25519", "example"))
	zone := head + "WWW A 192.0.2.1\n* MX 1 Www\nkid NS NS.kid\nns.kid A 192.0.2.2\na.b.c HTTPS 1 Www\n"
	for _, args := range [][]string{{"undigested"}, {"undigested", key}, {"-n", "undigested", key}} {
		good := withDigest(t, s.dir, zone, args...)
		s.write("db", good)
		r := s.steer("check", "db", "example")
		r.expectLines(t, 0, "OK")
		lacks(t, r.stderr, "ZONEMD")
		s.write("db", strings.Replace(good, "192.0.2.1", "192.0.2.9", 1))
		r = s.steer("check", "db", "example")
		r.expectLines(t, 1, ": the ZONEMD does not match the zone's records")
		lacks(t, r.stdout+r.stderr, "OK", "warning")
	}
	s.steer("check", "db", "example", "--print", "--unsigned").expectLines(t, 0, "192.0.2.9")
	s.check().expectLines(t, 0, "warning: the ZONEMD does not match")

	s.run().awaitLog("warning: the ZONEMD does not match", 1)
	secondary := prepareSecondary(t, "primary "+s.address).run()
	secondary.awaitLog("the ZONEMD does not match the zone's records; the copy is served as it came", 1)
	secondary.await("example ZONEMD", "ZONEMD 1 1 1")
}

func TestADigestIsServedOnlyWithTheZoneThatItWasMadeFor(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption), files{"db": digested(t, highHead)})
	s.update("delete nothing A")
	s.expectAcceptedBy(digestVerifier)
	lacks(t, s.log(), "ZONEMD")

	s.update("add www 60 A 192.0.2.1")
	s.awaitLog(digestLeftOut, 1)
	s.expectNoDigest()
	contains(t, s.dig("example", "IXFR=4000000000"), "ZONEMD\t4000000000 1 1", "XFR size: 6 records")

	s.stop(syscall.SIGTERM)
	s.run().expectNoDigest()
	contains(t, s.says("example SOA"), " 4000000001 ")

	// The file has the higher serial, but lacks the update.
	s.write("db", digested(t, withSerial(high+10)))
	s.await("example SOA", " 4000000010 ")
	s.expectNoDigest()

	s.write("db", digested(t, withSerial(high+20)+"www 60 A 192.0.2.1\n"))
	s.await("example SOA", " 4000000020 ")
	s.expectAcceptedBy(digestVerifier)

	// The serial stands still, so the server raises it.
	s.write("db", digested(t, withSerial(high+20)+"www 60 A 192.0.2.2\n"))
	s.await("example SOA", " 4000000021 ")
	s.expectNoDigest()
}

func TestOptionsThatChangeAZoneLeaveItsDigestOut(t *testing.T) {
	t.Parallel()
	zone := digested(t, head)
	for _, option := range []string{"serial mtime", "sign", "sign nsec3"} {
		s := start(t, updatedCorefile("", option), files{"db": zone})
		s.awaitLog(digestLeftOut, 1)
		if s.expectNoDigest(); option != "serial mtime" {
			s.expectAccepted()
		}
	}
}
