package simulation

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

const parentAddress, dsTTL = "192.0.2.53", 12 * time.Hour

// parent is the registry of all signed zones. It follows their CDS when it likes.
type parent struct {
	mu sync.Mutex
	// sets has each zone's DS sets, the present one last.
	sets  map[string][]*dsSet
	wakes time.Time
}

type dsSet struct {
	records []*dns.DS
	// replaced is zero for the present one.
	replaced time.Time
}

func (p *parent) present(origin string) []*dns.DS {
	p.mu.Lock()
	defer p.mu.Unlock()
	if sets := p.sets[origin]; sets != nil {
		return sets[len(sets)-1].records
	}
	return nil
}

func (p *parent) replace(origin string, records []*dns.DS) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if sets := p.sets[origin]; sets != nil {
		sets[len(sets)-1].replaced = time.Now()
	}
	p.sets[origin] = append(p.sets[origin], &dsSet{records: records})
}

func (p *parent) remove(origin string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.sets, origin)
}

func (p *parent) answer(packet []byte) []byte {
	query := new(dns.Msg)
	_ = query.Unpack(packet) // a query that does not unpack panics below
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative = true
	reply.Ns = []dns.RR{&dns.SOA{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeSOA, Class: dns.ClassINET}, Ns: ".", Mbox: "."}}
	for _, ds := range p.present(query.Question[0].Name) {
		reply.Answer = append(reply.Answer, dns.Copy(ds))
	}
	packet, _ = reply.Pack()
	return packet
}

// followCDS is the parent's work, and that of an operator who confirms what the status asks for.
func (f *fleet) followCDS(status status) {
	m := f.signer()
	if time.Now().Before(f.parent.wakes) {
		return
	}
	for _, z := range status.zones {
		v := m.served[zoneID{origin: z.Name}]
		if v == nil || z.View != "" || v.cds == nil {
			continue
		}
		if !slices.EqualFunc(v.cds, f.parent.present(z.Name), func(a, b *dns.DS) bool { return a.Digest == b.Digest }) {
			f.parent.replace(z.Name, v.cds)
			f.tell("the parent takes the CDS of %s", z.Name)
		}
		if strings.Contains(z.Cause, "--confirm") && !m.hangs() {
			_, err := m.command(control.Request{Command: control.Roll, Zones: []string{z.Name}, DSTTL: new(dsTTL.Seconds())})
			f.trace("%s: authq roll %s --confirm: %v", m.name, z.Name, err)
		}
	}
}

// changeKeys is something that an operator does with keys, right or wrong.
func (f *fleet) changeKeys() {
	if !f.isSigned() {
		return
	}
	f.parent.wakes = time.Now().Add(f.pick(0, 0, day, 5*day))
	if !f.keyDir || f.oneIn(5) {
		m, origin := f.signer(), testkit.Pick(f.rng, fileZone, fileZone, listedZone)
		algorithm := testkit.Pick[uint8](f.rng, 0, 0, dns.ED25519, dns.ECDSAP256SHA256)
		f.tell("%s: authq roll %s, to algorithm %d", m.name, origin, algorithm)
		_, _ = m.command(control.Request{Command: control.Roll, Zones: []string{origin}, Algorithm: algorithm}) // it may refuse
		return
	}
	d := f.primary.disk
	names := d.list("keys", ".private")
	if names == nil || f.oneIn(3) {
		f.addKey()
		return
	}
	name := testkit.Pick(f.rng, names...)
	if f.oneIn(4) {
		f.throwKeyAway(strings.TrimSuffix(name, ".private"))
		return
	}
	line := testkit.Pick(f.rng, "Inactive", "Delete", "Delete") + ": " + f.soon().UTC().Format("20060102150405")
	f.tell("%s gets %s", name, line)
	d.write(name, string(d.get(name).data)+line+"\n")
}

func (f *fleet) soon() time.Time { return time.Now().Add(f.pick(-day, 0, 0, time.Hour, 3*day)) }

func (f *fleet) addKey() {
	d, times := f.primary.disk, map[string]time.Time{"Publish": f.soon(), "Activate": f.soon()}
	if d.get("keys") == nil || f.oneIn(2) {
		times = nil
	}
	algorithm, flags := testkit.Pick[uint8](f.rng, dns.ED25519, dns.ECDSAP256SHA256), testkit.Pick[uint16](f.rng, 256, 257)
	name, public, private := zonetest.KeyFiles(f.t, algorithm, flags, times)
	f.tell("keys/%s is added, with the flags %d and the times %v", name, flags, times)
	d.write("keys/"+name+".private", private)
	d.write("keys/"+name+".key", public)
}

// throwKeyAway spares a key with a Delete time whose DS the parent has had: its removal counts as the operator's word.
func (f *fleet) throwKeyAway(name string) {
	d := f.primary.disk
	isOfKey := func(ds *dns.DS) bool { return strings.HasSuffix(name, fmt.Sprintf("+%05d", ds.KeyTag)) }
	hasDS := slices.ContainsFunc(f.parent.sets[fileZone], func(set *dsSet) bool {
		return slices.ContainsFunc(set.records, isOfKey)
	})
	if hasDS && strings.Contains(string(d.get(name+".private").data), "Delete") {
		return
	}
	f.tell("%s is removed", name)
	for _, suffix := range []string{".key", ".private"} {
		d.put("bin/"+path.Base(name)+suffix, d.put(name+suffix, nil))
	}
}

// putKeysBack reports whether an error has asked for keys that were thrown away.
func (f *fleet) putKeysBack(err error) bool {
	d := f.primary.disk
	names := d.list("bin", "")
	if names == nil || !strings.Contains(err.Error(), "key") {
		return false
	}
	f.tell("the keys are put back")
	for _, name := range names {
		d.put("keys/"+path.Base(name), d.put(name, nil))
	}
	return true
}
