package test

import (
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// These tests run in a namespace, among mock servers. Where BIND or unbound does the same, it is asked too.

const denialOfRoot = "ns . 60 SOA a. b. 1 2 3 4 60"

// serveReplies answers at port 53 with what testkit.Reply makes of a text, or not at all if that is empty.
func serveReplies(t *testing.T, address string, reply func(name string, qtype uint16) string) {
	serveMockPackets(t, net.JoinHostPort(address, "53"), func(w dns.ResponseWriter, query *dns.Msg) {
		if text := reply(strings.ToLower(query.Question[0].Name), query.Question[0].Qtype); text != "" {
			m := testkit.Reply(query, text)
			m.Compress = true
			_ = w.WriteMsg(m) // the resolver may have given up
		}
	})
}

func referralTo(zone string, ttl int, address string) string {
	return fmt.Sprintf("NOERROR | ns %s %d NS ns.%[1]s | ad ns.%[1]s %[2]d A %s", zone, ttl, address)
}

func answerAddresses(_ string, qtype uint16) string {
	if qtype == dns.TypeA {
		return "NOERROR aa | an $ 60 A 192.0.2.1"
	}
	return "NOERROR aa"
}

// startResolvers returns ours first. Its stanza has the options, and the file db.
func startResolvers(t *testing.T, hints, stanza string, zones files, others ...string) (ours *server, all map[string]client) {
	zones["hints"] = hints
	ours = start(t, ".:{PORT} {\nauthority {\nhints hints\nrecursion 127.0.0.1\n}\n"+stanza+"\n}", zones)
	all = map[string]client{"ours": ours.client}
	for _, name := range others {
		port := testkit.Port(t)
		resolvingPeers[name].launchWith(t, "", port, 0, files{"hints": hints})
		all[name] = clientOf(t, port)
		all[name].await("version.bind TXT CH", "NOERROR")
	}
	return ours, all
}

func TestASilentZoneDoesNotHoldUpTheOthers(t *testing.T) {
	t.Parallel()
	if !isolate(t, mockRoot, "198.18.0.1", "198.18.0.2") {
		return
	}
	serveReplies(t, mockRoot, func(name string, _ uint16) string {
		labels := dns.SplitDomainName(name)
		switch {
		case len(labels) == 0:
			return "NOERROR aa | an . NS a.root. | ad a.root. A " + mockRoot
		case strings.HasPrefix(labels[len(labels)-1], "silent"):
			return referralTo(labels[len(labels)-1]+".", 600, "198.18.0.1")
		}
		return referralTo(labels[len(labels)-1]+".", 600, "198.18.0.2")
	})
	serveReplies(t, "198.18.0.1", func(string, uint16) string { return "" })
	serveReplies(t, "198.18.0.2", answerAddresses)
	_, resolvers := startResolvers(t, mockHints, "", files{}, "BIND", "unbound")
	silentZone := func(resolver string, i int) string {
		if resolver == "ours" && i%10 > 0 { // ten zones together must not do it either
			return fmt.Sprint("silent", i%10)
		}
		return "silent"
	}
	for name, c := range resolvers {
		flood, err := c.dial()
		check(t, err)
		for i := range 300 {
			check(t, flood.WriteMsg(query(fmt.Sprintf("h%d.%s A +rd", i, silentZone(name, i)))))
			time.Sleep(time.Millisecond)
		}
		var healthy sync.WaitGroup
		for i := range 50 {
			healthy.Go(func() {
				if said := c.says(fmt.Sprintf("h%d.healthy A +rd", i)); !strings.Contains(said, "192.0.2.1") {
					t.Errorf("%s says %s", name, said)
				}
			})
		}
		healthy.Wait()
		check(t, flood.Close())
	}
	for question, want := range map[string]string{"silent": "left alone for a while", "silent-too": "it has long been silent"} {
		attempt := 0
		eventually(t, "the failure is remembered for "+question, func() bool {
			attempt++
			return strings.Contains(resolvers["ours"].ask(fmt.Sprintf("new%d.%s A +rd +edns", attempt, question)).String(), want)
		})
	}
}

// Each of six levels has 13 servers with both families, and the last has 32 without glue. This host has one family.
func resolveWithOneFamily(t *testing.T, own, lacking func(number int) string) {
	var addresses []string
	for level := range 7 {
		addresses = append(addresses, own(level+1))
	}
	if !isolate(t, addresses...) {
		return
	}
	typeOf := func(address string) string {
		return map[bool]string{true: "AAAA", false: "A"}[strings.Contains(address, ":")]
	}
	recordsOf := func(host string, level, number int) (records []string) {
		for _, address := range []string{lacking(10 + 32*level + number), own(level + 1)} {
			records = append(records, host+" 600 "+typeOf(address)+" "+address)
		}
		return records
	}
	hints := ""
	for i := range 13 {
		hints += fmt.Sprintf(". 600 NS r%d.\n%s\n", i, strings.Join(recordsOf(fmt.Sprint("r", i, "."), 0, i), "\n"))
	}
	for level := range 6 {
		child := strings.Repeat("z.", level+1)
		serveReplies(t, own(level+1), func(name string, qtype uint16) string {
			var number int
			if _, err := fmt.Sscanf(name, "far%d.", &number); err == nil {
				for _, r := range recordsOf(name, 6, number) {
					if strings.Contains(r, " "+dns.TypeToString[qtype]+" ") {
						return "NOERROR aa | an " + r
					}
				}
			}
			reply := "NOERROR"
			for i := range 32 {
				if level == 5 {
					reply += fmt.Sprintf(" | ns %s NS far%d.", child, i)
				} else if host := fmt.Sprint("n", i, ".", child); i < 13 {
					reply += " | ns " + child + " NS " + host + " | ad " + strings.Join(recordsOf(host, level+1, i), " | ad ")
				}
			}
			return reply
		})
	}
	serveReplies(t, own(7), answerAddresses)
	ours, _ := startResolvers(t, hints, "", files{})
	const name = "www.z.z.z.z.z.z."
	contains(t, ours.says(name+" A +rd"), "A 192.0.2.1")
	ours.steer("resolve", name, "--hints", "hints").expectLines(t, 0, "192.0.2.1")
}

func testAddress4(number int) string { return fmt.Sprint("198.18.0.", number) }
func testAddress6(number int) string { return fmt.Sprint("2001:db8::", number) }

func TestIPv6AloneResolves(t *testing.T) {
	t.Parallel()
	resolveWithOneFamily(t, testAddress6, testAddress4)
}

func TestIPv4AloneResolves(t *testing.T) {
	t.Parallel()
	resolveWithOneFamily(t, testAddress4, testAddress6)
}

func TestTheResolverBesideLocalZonesAndWithdrawnOnes(t *testing.T) {
	t.Parallel()
	if !isolate(t, mockRoot, "198.18.0.1", "198.18.0.2") {
		return
	}
	var isWithdrawn atomic.Bool
	serveReplies(t, mockRoot, func(name string, qtype uint16) string {
		switch top := dns.Fqdn(strings.Join(dns.SplitDomainName(name)[max(0, dns.CountLabel(name)-1):], "")); {
		case name == ".":
			return "NOERROR aa | an . NS a.root. | ad a.root. A " + mockRoot
		case top == "localhost." || top == "arpa.":
			return "NOERROR aa | an $ TXT leaked"
		case name == "example." && qtype == dns.TypeDS:
			return "NOERROR aa | an example. 60 DS 1 13 2 " + strings.Repeat("ab", 32)
		case qtype == dns.TypeDS || top == "private." || top == "gone." && isWithdrawn.Load():
			return "NXDOMAIN aa | " + denialOfRoot
		case top == "gone.":
			return referralTo(top, 2, "198.18.0.1")
		default:
			return referralTo(top, 600, "198.18.0.2")
		}
	})
	serveReplies(t, "198.18.0.1", func(string, uint16) string { return referralTo("sub.gone.", 86400, "198.18.0.2") })
	serveReplies(t, "198.18.0.2", answerAddresses)
	signed := head + "*.out CNAME www.healthy.\n*.down CNAME www.kid\nkid NS ns.kid\nns.kid A 198.18.0.2\n"
	s, resolvers := startResolvers(t, mockHints, "authority db example private {\nstorage data\nsign\n}", files{"db": signed}, "unbound")

	contains(t, s.says("example DS +rd"), "DS 1 13 2")
	lacks(t, s.says("example DS"), "DS 1")
	contains(t, s.says("private DS +rd"), "NOERROR", "private. 60 SOA")
	contains(t, s.says("healthy DS +rd"), "NXDOMAIN")
	contains(t, s.says("healthy A +rd"), "192.0.2.1")
	for _, wildcard := range []string{"out", "down"} {
		contains(t, s.says("a."+wildcard+".example A +rd +do"), "192.0.2.1", "*."+wildcard+".example. 60 NSEC", "RRSIG NSEC")
	}

	for _, c := range resolvers {
		for question, want := range map[string]string{
			"localhost A": "A 127.0.0.1", "app.LOCALHOST AAAA": "AAAA ::1", "localhost TXT": "SOA localhost.",
			"1.0.0.127.in-addr.arpa PTR": "PTR localhost.", "2.0.0.127.in-addr.arpa PTR": "NXDOMAIN",
			"1." + strings.Repeat("0.", 31) + "ip6.arpa PTR": "PTR localhost.",
		} {
			contains(t, c.says(question+" +rd"), want)
		}
	}
	contains(t, s.says("10.in-addr.arpa TXT +rd"), "leaked")

	contains(t, s.says("www.sub.gone A +rd"), "192.0.2.1")
	isWithdrawn.Store(true)
	attempt := 0
	eventually(t, "the zone below the withdrawn one has gone", func() bool {
		attempt++
		return strings.Contains(s.says(fmt.Sprintf("h%d.sub.gone A +rd", attempt)), "NXDOMAIN")
	})
}

func TestARemoteAliasRevealsNoHiddenPointer(t *testing.T) {
	t.Parallel()
	if !isolate(t, mockRoot) {
		return
	}
	serveReplies(t, mockRoot, func(name string, _ uint16) string {
		if name == "." {
			return "NOERROR aa | an . NS a.root. | ad a.root. A " + mockRoot
		}
		return "NOERROR aa | an $ 60 CNAME 2.2.0.192.in-addr.arpa."
	})
	s := start(t, `.:{PORT} {
		acl secret.example {
			allow net 127.0.0.1
			block
		}
		authority db example {
			reverse 192.0.2.0/24
			hints hints
			recursion 127.0.0.0/8
		}
	}`, files{"hints": mockHints, "db": head + "vault.secret A 192.0.2.2\n"})
	contains(t, s.says("x.remote PTR +rd"), "vault.secret")
	if said := s.from("127.0.0.2").says("x.remote PTR +rd"); !strings.Contains(said, "CNAME") || strings.Contains(said, "vault") {
		t.Errorf("an outsider gets %s", said)
	}
}

func TestFailuresOfOneTypeOrZoneDoNotSpreadToOthers(t *testing.T) {
	t.Parallel()
	if !isolate(t, mockRoot, "198.18.0.1") {
		return
	}
	serveReplies(t, mockRoot, func(name string, _ uint16) string {
		labels := dns.SplitDomainName(name)
		if len(labels) == 0 {
			return "NOERROR aa | an . NS a.root. | ad a.root. A " + mockRoot
		}
		return referralTo(labels[len(labels)-1]+".", 600, "198.18.0.1")
	})
	serveReplies(t, "198.18.0.1", func(name string, qtype uint16) string {
		if qtype != dns.TypeA || strings.HasSuffix(name, ".bad.") {
			return ""
		}
		return answerAddresses(name, qtype)
	})
	s, _ := startResolvers(t, mockHints, "", files{})
	conn, err := s.dial()
	check(t, err)
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	for i := range 6 {
		check(t, conn.WriteMsg(query(fmt.Sprintf("h%d.bad A +rd", i))))
		check(t, conn.WriteMsg(query(fmt.Sprintf("h%d.good HTTPS +rd", i))))
	}
	for range 12 {
		reply, err := conn.ReadMsg()
		check(t, err)
		contains(t, testkit.Summary(reply), "SERVFAIL")
	}
	contains(t, s.says("www.good A +rd"), "192.0.2.1")
}
