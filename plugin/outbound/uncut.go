package outbound

import (
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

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
