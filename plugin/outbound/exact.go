package outbound

import (
	"slices"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// exactWriter stands between a block's plugins and the writer with which CoreDNS cuts replies to size.
// That goes by the count of miekg/dns, which is too high for RRSIG and NAPTR records, and would cut a reply
// that fits. The plugins must see those records in their own Go types, so they become opaque only here.
type exactWriter struct {
	*request.ScrubWriter
	last *Writer
}

// CountingExactly takes the writer that CoreDNS has put on top of w.
func (w *Writer) CountingExactly(top dns.ResponseWriter) dns.ResponseWriter {
	scrubber, ok := top.(*request.ScrubWriter)
	if !ok {
		return top
	}
	w.exact = exactWriter{scrubber, w}
	return &w.exact
}

// WriteMsg changes a copy, as log looks at the reply after it is written.
func (w *exactWriter) WriteMsg(m *dns.Msg) error {
	if !w.mayBeCutWrongly(m) {
		return w.ScrubWriter.WriteMsg(m)
	}
	exact := *m
	for _, section := range [...]*[]dns.RR{&exact.Answer, &exact.Ns, &exact.Extra} {
		*section = slices.Clone(*section)
		for i, rr := range *section {
			if record.IsOvercounted(rr) {
				(*section)[i] = record.Opaque(rr)
			}
		}
	}
	err := w.ScrubWriter.WriteMsg(&exact)
	m.Truncated = exact.Truncated
	return err
}

func (w *exactWriter) mayBeCutWrongly(m *dns.Msg) bool {
	for _, section := range [...][]dns.RR{m.Answer, m.Ns, m.Extra} {
		if slices.ContainsFunc(section, record.IsOvercounted) {
			return m.Len()+wire.OPTLen+w.last.room > w.last.sizeLimit()
		}
	}
	return false
}
