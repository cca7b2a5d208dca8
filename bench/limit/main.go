// Command limit is CoreDNS with a stage in authority's place that looks nothing up. It shows what the
// chain and direct would do if the lookup were free. Its Corefile has "authority", or "authority direct".
package main

import (
	"context"
	"encoding/binary"
	"log"
	"net"
	"net/netip"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/coremain"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/bind"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/direct"
	"github.com/authority/authority/plugin/listener"
)

const name = "authority"

func main() {
	logLine := func(line string) { log.Print(line) }
	listenerLog := listener.NewLog(printable.NewLog(logLine, logLine, logLine))
	plugin.Register(name, func(c *caddy.Controller) error {
		stage := new(listener.Stage)
		if c.Next(); c.NextArg() {
			stage.NewResponder = func(string) direct.Responder { return fixed{} }
		}
		dnsserver.GetConfig(c).AddPlugin(func(plugin.Handler) plugin.Handler { return fixed{} })
		return listener.Join(c, stage, listenerLog)
	})
	if err := dnsserver.SetDirectives([]string{"bind", name}); err != nil {
		log.Fatal(err)
	}
	coremain.Run()
}

// fixed answers every question with one address.
type fixed struct{}

func (fixed) Name() string { return name }

func (fixed) ServeDNS(_ context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	m := new(dns.Msg).SetReply(query)
	m.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IP{192, 0, 2, 1}}}
	return dns.RcodeSuccess, w.WriteMsg(m)
}

func (fixed) Expect(*wire.Query) {}

func (fixed) Respond(q *wire.Query, _ netip.Addr, buf []byte, _ int) []byte {
	const flagsAndCounts, answer = "\x84\x00\x00\x01\x00\x01\x00\x00\x00\x00", "\xc0\x0c\x00\x01\x00\x01\x00\x00\x00\x00\x00\x04\xc0\x00\x02\x01"
	buf = append(append(binary.BigEndian.AppendUint16(buf[:0], q.ID), flagsAndCounts...), q.Name...)
	return append(binary.BigEndian.AppendUint32(buf, uint32(q.Type)<<16|uint32(q.Class)), answer...)
}

func (fixed) EndBatch() {}
