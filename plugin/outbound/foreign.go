package outbound

import (
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// These writers mend the replies over QUIC, HTTPS and gRPC, whose packets CoreDNS reads itself. They have no Writer.

// Uncut takes the place of CoreDNS's writer, which sees QUIC's UDP address and
// cuts each reply to the size of a datagram (against RFC 9250 4.6).
func Uncut(w dns.ResponseWriter, query *dns.Msg) dns.ResponseWriter {
	if scrubber, ok := w.(*request.ScrubWriter); ok {
		return uncutWriter{scrubber, query}
	}
	return w
}

type uncutWriter struct {
	*request.ScrubWriter
	query *dns.Msg
}

func (w uncutWriter) WriteMsg(m *dns.Msg) error {
	state := request.Request{Req: w.query}
	state.SizeAndDo(m)
	m.Truncate(dns.MaxMsgSize)
	m.Compress = true
	return w.ResponseWriter.WriteMsg(m)
}

// CopyingRD sees to RFC 1035 4.1.1, as miekg/dns copies RD for standard queries alone. In an update the bit is none.
func CopyingRD(w dns.ResponseWriter, r *dns.Msg) dns.ResponseWriter {
	if owesRD(r) {
		return rdWriter{w}
	}
	return w
}

func owesRD(r *dns.Msg) bool {
	return r.RecursionDesired && r.Opcode != dns.OpcodeQuery && r.Opcode != dns.OpcodeUpdate
}

type rdWriter struct{ dns.ResponseWriter }

func (w rdWriter) WriteMsg(m *dns.Msg) error {
	m.RecursionDesired = true
	return w.ResponseWriter.WriteMsg(m)
}
