package test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// A block in which no plugin looks at replies sends them as the lookup has packed them. Any other has miekg/dns pack them.

func TestPackedRepliesEqualThoseThatPluginsSee(t *testing.T) {
	t.Parallel()
	const seeds = 24
	var corefile strings.Builder
	zones := files{"big": zoneOfLargeReplies}
	for seed := range seeds {
		rng := rand.New(rand.NewPCG(uint64(seed), 0))
		zones[fmt.Sprint(seed)] = strings.Join(testkit.RandomZone(rng, "top.", "top."), "\n")
		plugins := []string{"", "errors\nbufsize 700\n", "any\nbufsize 4096\n", randomACL(rng)}[seed%4]
		// Both blocks share a stanza's file and storage, and so its signatures.
		options := fmt.Sprintf("storage data%d\n%s", seed, []string{"", "sign\n", "sign nsec3\n"}[seed%3])
		for i, observer := range []string{"", "prometheus {METRICS}\n"} {
			fmt.Fprintf(&corefile, ".:{PORT} {\nbind %s\n%s%sauthority %d top {\n%s}\nauthority big big {\n%[5]s}\n}\n",
				aloneAt(2*seed+i), plugins, observer, seed, options)
		}
	}
	s, shorter, cut := start(t, corefile.String(), zones), 0, 0
	for seed := 0; seed < seeds && !t.Failed(); seed++ {
		rng := rand.New(rand.NewPCG(uint64(seed), 1))
		for range 200 {
			packet, c := randomPacket(t, rng), testkit.Pick(rng, s.client, s.client, s.tcp())
			packed, seen := c.at(aloneAt(2*seed)).raw(packet), c.at(aloneAt(2*seed+1)).raw(packet)
			sameReply(t, unpack(t, packed), unpack(t, seen))
			if len(packed) < len(seen) {
				shorter++
			}
			if unpack(t, seen).Truncated {
				cut++
			}
		}
	}
	if shorter < seeds*50 || cut < 50 {
		t.Errorf("only %d replies were packed by the lookup, and %d were cut", shorter, cut)
	}
}

// CoreDNS compresses only a reply that would not fit otherwise, and so a small one shows which way it has come.
func TestAReplyIsPackedEarlyOnlyWhereNoPluginLooksAtIt(t *testing.T) {
	t.Parallel()
	for plugin, isPacked := range map[string]bool{
		"errors\n": true, "transfer {\nto *\n}\n": true, tsigBlock: true, "view v {\nexpr true\n}\n": true, "whoami\n": true,
		"metadata\ncancel\n": true,
		"log\n":              false, "cache\n": false, "minimal\n": false, "loadbalance\n": false, "nsid\n": false, "rewrite name x y\n": false,
		"header {\nresponse set ra\n}\n": false, "}\nother:{PORT} {\nshed\nwhoami\n": false,
	} {
		s := start(t, "example:{PORT} {\nauthority db\n"+plugin+"}", files{"db": head + "a A 192.0.2.1\n"})
		reply := s.raw(pack(t, query("a.example A")))
		contains(t, testkit.Summary(unpack(t, reply)), "an a.example. 300 A 192.0.2.1")
		if isCompressed := len(reply) < unpack(t, reply).Len(); isCompressed != isPacked {
			t.Errorf("beside %q, the reply is compressed: %t", plugin, isCompressed)
		}
	}
}

func TestPackedRepliesAreRateLimited(t *testing.T) {
	t.Parallel()
	const sent = 60
	s := start(t, "example:{PORT} {\nauthority db {\nrate_limit 1\n}\n}", files{"db": head + "a A 192.0.2.1\n"})
	conn, err := s.dial()
	check(t, err)
	defer conn.Close()
	for range sent {
		check(t, conn.WriteMsg(query("a.example A +do")))
	}
	whole, slipped := 0, 0
	for {
		if whole > 0 && slipped >= sent/4 { // until then the connection's own, long deadline holds
			check(t, conn.SetReadDeadline(time.Now().Add(300*time.Millisecond)))
		}
		m, err := conn.ReadMsg()
		if err != nil {
			break
		}
		switch {
		case !m.Truncated:
			whole++
		case len(m.Answer) > 0 || m.IsEdns0() == nil || !m.IsEdns0().Do():
			t.Fatalf("a slipped reply is\n%v", m)
		default:
			slipped++
		}
	}
	if whole == 0 || slipped < sent/4 || whole+slipped > sent*3/4 {
		t.Errorf("of %d queries, %d got a whole reply and %d a truncated one", sent, whole, slipped)
	}
}
