package main

import (
	"fmt"
	"iter"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/synth"
)

// primary is what the secondaries under test copy from, so that all get the same
// transfers. It has the subject's files, or three records for each zone that has none, and a catalog zone that lists them.
type primary struct {
	port    string
	path    string
	members dataset
	servers []*dns.Server

	mu sync.Mutex
	// changes has the removed and the added records of each serial from 2 on.
	changes [][2][]dns.RR
}

func startPrimary(path string, members dataset) (*primary, error) {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	port := strconv.Itoa(tcp.Addr().(*net.TCPAddr).Port)
	udp, err := net.ListenPacket("udp", "127.0.0.1:"+port)
	if err != nil {
		tcp.Close()
		return nil, err
	}
	p := &primary{port: port, path: path, members: members}
	p.servers = []*dns.Server{{Listener: tcp, Handler: p}, {PacketConn: udp, Handler: p}}
	for _, server := range p.servers {
		go func() { _ = server.ActivateAndServe() }() // it ends with its socket
	}
	return p, nil
}

func (p *primary) stop() {
	p.servers[0].Listener.Close()
	p.servers[1].PacketConn.Close()
}

func headerOf(name string, rtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rtype, Class: dns.ClassINET, Ttl: 3600}
}

func soaOf(zone string, serial int) dns.RR {
	return &dns.SOA{Hdr: headerOf(zone, dns.TypeSOA), Ns: "ns." + zone, Mbox: "admin." + zone, Serial: uint32(serial), Refresh: 3600, Retry: 600, Expire: 604800, Minttl: 300}
}

func addressOf(name string, host int) dns.RR {
	return &dns.A{Hdr: headerOf(name, dns.TypeA), A: synth.Address(host).AsSlice()}
}

// ServeDNS implements dns.Handler.
func (p *primary) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	const batch = 500
	m := new(dns.Msg).SetReply(query)
	m.Authoritative, m.Compress = true, true
	for rr := range p.answer(query) {
		if len(m.Answer) == batch {
			if w.WriteMsg(m) != nil {
				return
			}
			m.Answer = nil
		}
		m.Answer = append(m.Answer, rr)
	}
	_ = w.WriteMsg(m) // a secondary that misses it fails the trial
}

func (p *primary) answer(query *dns.Msg) iter.Seq[dns.RR] {
	p.mu.Lock()
	changes := p.changes
	p.mu.Unlock()
	q := query.Question[0]
	soa := soaOf(q.Name, 1+len(changes))
	records := []dns.RR{soa}
	switch {
	case q.Qtype == dns.TypeSOA:
		return slices.Values(records)
	case q.Qtype == dns.TypeIXFR:
		for serial := int(query.Ns[0].(*dns.SOA).Serial); serial <= len(changes); serial++ {
			records = slices.Concat(records, []dns.RR{soaOf(q.Name, serial)}, changes[serial-1][0], []dns.RR{soaOf(q.Name, serial+1)}, changes[serial-1][1])
		}
	case q.Name == catalogName:
		records = append(records, &dns.NS{Hdr: headerOf(q.Name, dns.TypeNS), Ns: "invalid."}, &dns.TXT{Hdr: headerOf("version."+q.Name, dns.TypeTXT), Txt: []string{"2"}})
		for i := range p.members.zones {
			records = append(records, &dns.PTR{Hdr: headerOf(fmt.Sprintf("m%d.zones.%s", i, q.Name), dns.TypePTR), Ptr: p.members.zone(i).Origin})
		}
	case p.path == "":
		records = append(records, &dns.NS{Hdr: headerOf(q.Name, dns.TypeNS), Ns: "ns." + q.Name}, addressOf("ns."+q.Name, 1))
	default:
		return p.wholeFile(q.Name)
	}
	return slices.Values(append(records, soa))
}

func (p *primary) wholeFile(zone string) iter.Seq[dns.RR] {
	path := p.path
	if p.members.zones > 1 {
		path = filepath.Join(path, "db."+zone)
	}
	return func(yield func(dns.RR) bool) {
		for _, z := range masterfile.Load(path, dnsname.MustParse(zone), masterfile.Options{}).Zones {
			for r := range z.Records() {
				if !yield(r.RR()) {
					return
				}
			}
			yield(z.SOA().First().RR())
		}
	}
}

func (p *primary) change(removed, added []dns.RR) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.changes = append(p.changes, [...][]dns.RR{removed, added})
}
