package test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
)

// rawUpdate goes without miekg/dns, which would change some records. It returns the code of a reply that is signed if it says NOERROR.
func (c client) rawUpdate(prerequisites, changes []record.Record) string {
	key, err := tsig.NewKey("key.", dns.HmacSHA256, secret)
	check(c.tb, err)
	var w wire.Writer
	w.Reset(nil, dns.MaxMsgSize)
	w.Question(wire.Question{Name: dnsname.MustParse("example"), Type: dns.TypeSOA, Class: dns.ClassINET})
	for _, r := range prerequisites {
		w.Record(wire.Answer, r)
	}
	for _, r := range changes {
		w.Record(wire.Authority, r)
	}
	packet, session := key.Ask(w.Finish(1, dns.OpcodeUpdate<<11))
	packet, err = c.tryRaw(packet)
	check(c.tb, err)
	reply, err := wire.Parse(packet)
	if check(c.tb, err); reply.Rcode() == dns.RcodeSuccess {
		check(c.tb, session.Verify(reply, packet))
	}
	return dns.RcodeToString[reply.Rcode()]
}

func TestUpdatesOfEveryTypeAreKeptByteForByte(t *testing.T) {
	t.Parallel()
	for seed := range *typeSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s, rng := start(t, updatedCorefile("", ""), files{"db": head}), rand.New(rand.NewPCG(seed, 15))
			spell, want, sent := speller{rng}, s.rawTransfer(), 0
			for _, name := range slices.Sorted(maps.Keys(dataForms)) {
				rtype, _ := record.ParseType([]byte(name))
				for i := 0; i < 8 && rtype != dns.TypeSOA && !record.IsSignersOwn(rtype, false); i++ {
					data, err := record.ParseData(rtype, dns.ClassINET, spell.spell(dataForms[name]))
					if check(t, err); i%2 == 1 {
						data = spell.damageBytes(data)
					}
					sent++
					r := record.Record{Owner: dnsname.MustParse(fmt.Sprint("r", sent, ".example")), Type: rtype, Class: dns.ClassINET, Data: data}
					if start, _ := r.NameLayout(); start > len(data) { // which wire.Writer cannot write
						continue
					}
					c, code := s.tcp(), "FORMERR"
					if len(data) < 1000 {
						c = testkit.Pick(rng, c, s.client)
					}
					if r.Validate() == nil {
						code = "NOERROR"
					}
					switch got := c.rawUpdate(nil, []record.Record{r}); {
					case got != code:
						t.Errorf("%s %.100x gives %s, want %s", name, data, got, code)
					case got != "NOERROR":
					case rng.IntN(3) > 0:
						want = append(want, r)
					default:
						removal := r
						removal.Class = dns.ClassNONE
						if got := c.rawUpdate([]record.Record{r}, []record.Record{removal}); got != "NOERROR" {
							t.Errorf("the removal of %s %.100x gives %s", name, data, got)
						}
					}
				}
			}
			isSOA := func(r record.Record) bool { return r.Type == dns.TypeSOA }
			expectSameRecords(t, "our transfer", slices.DeleteFunc(s.rawTransfer(), isSOA), slices.DeleteFunc(want, isSOA), exactly, dnsname.Name.String)
		})
	}
}
