package outbound

import "github.com/miekg/dns"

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
