package direct

import (
	"net/netip"
	"time"

	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/rcode"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/corefile"
)

// This file counts the queries that direct answers as the prometheus plugin would have. Its own
// function for that looks up six series by their labels, which takes longer than answering does.

// queryKind has the labels of a query. No block with direct has a view.
type queryKind struct {
	zone            string
	qtype           uint16
	rcode           uint8
	overTCP, isIPv6 bool
	do              bool
}

// series are those that one kind of query counts in. do is nil for a query without that bit.
type series struct {
	requests, responses, do             prometheus.Counter
	duration, requestSize, responseSize prometheus.Observer
}

func (d *Dispatcher) count(p *Packet, client netip.Addr, overTCP bool, reply []byte) {
	kind := queryKind{
		zone: p.block.labels.labelOf(p.Name), qtype: labelledType(p.Type), rcode: uint8(wire.FlagsOf(reply).Rcode()),
		overTCP: overTCP, isIPv6: client.Is6(), do: p.DO,
	}
	s := d.series[kind]
	if s == nil {
		s = kind.seriesAt(d.server.Name)
		d.series[kind] = s
	}
	s.requests.Inc()
	s.responses.Inc()
	if s.do != nil {
		s.do.Inc()
	}
	s.duration.Observe(time.Since(d.clock()).Seconds())
	s.requestSize.Observe(float64(p.size))
	size := len(reply)
	if p.EDNS {
		size += wire.OPTLen
	}
	s.responseSize.Observe(float64(size))
}

// labelledType returns zero for a type that CoreDNS calls "other".
func labelledType(qtype uint16) uint16 {
	switch qtype {
	case dns.TypeA, dns.TypeAAAA, dns.TypeCNAME, dns.TypeDNSKEY, dns.TypeDS, dns.TypeMX, dns.TypeNSEC3, dns.TypeNSEC, dns.TypeNS,
		dns.TypePTR, dns.TypeRRSIG, dns.TypeSOA, dns.TypeSRV, dns.TypeTXT, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeANY:
		return qtype
	}
	return 0
}

func (k queryKind) seriesAt(server string) *series {
	const view = ""
	protocol, family, qtype := "udp", "1", "other"
	if k.overTCP {
		protocol = "tcp"
	}
	if k.isIPv6 {
		family = "2"
	}
	if k.qtype != 0 {
		qtype = dns.Type(k.qtype).String()
	}
	s := &series{
		requests:     vars.RequestCount.WithLabelValues(server, k.zone, view, protocol, family, qtype),
		responses:    vars.ResponseRcode.WithLabelValues(server, k.zone, view, rcode.ToString(int(k.rcode)), corefile.Authority),
		duration:     vars.RequestDuration.WithLabelValues(server, k.zone, view),
		requestSize:  vars.RequestSize.WithLabelValues(server, k.zone, view, protocol),
		responseSize: vars.ResponseSize.WithLabelValues(server, k.zone, view, protocol),
	}
	if k.do {
		s.do = vars.RequestDo.WithLabelValues(server, k.zone, view)
	}
	return s
}
