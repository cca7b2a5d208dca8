package listener

import (
	"context"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/socket"
)

// Exchange is an inverse or completion query on its way up a chain. CoreDNS
// routes by the question, so what travels is a stand-in with a question that
// leads to a block which answers this client. The query itself rides in the context.
type Exchange struct {
	// Query is the message as the client sent it.
	Query *dns.Msg
	// Admitted is false if no zone of the listener answers the client.
	Admitted bool

	server *server
	client dns.ResponseWriter
	// ctx is the one with which the query came to the listener.
	ctx context.Context
}

type exchangeKey struct{}

// ExchangeOf returns the exchange that ctx belongs to, or nil.
func ExchangeOf(ctx context.Context) *Exchange {
	e, _ := ctx.Value(exchangeKey{}).(*Exchange)
	return e
}

func (s *server) serveOld(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) {
	if r.Opcode != dns.OpcodeIQuery && len(r.Question) == 0 { // the STATUS of RFC 1035
		reject(w, r, dns.RcodeNotImplemented)
		return
	}
	e := &Exchange{Query: r, server: s, client: w, ctx: ctx}
	standIn := &dns.Msg{MsgHdr: r.MsgHdr, Question: []dns.Question{e.chooseQuestion()}, Extra: copyEnvelope(r)}
	s.core.ServeDNS(context.WithValue(ctx, exchangeKey{}, e), questionRestorer{w, r}, standIn)
}

// copyEnvelope copies the OPT and TSIG records, which plugins edit in place.
func copyEnvelope(r *dns.Msg) (extra []dns.RR) {
	for _, rr := range r.Extra {
		if rtype := rr.Header().Rrtype; rtype == dns.TypeOPT || rtype == dns.TypeTSIG {
			extra = append(extra, dns.Copy(rr))
		}
	}
	return extra
}

func (e *Exchange) chooseQuestion() dns.Question {
	q := wire.Question{Type: dns.TypeANY, Class: dns.ClassINET}
	if e.Query.Opcode != dns.OpcodeIQuery {
		q.Type, q.Class = e.Query.Question[0].Qtype, e.Query.Question[0].Qclass
	} else if len(e.Query.Answer) > 0 {
		q.Type, q.Class = e.Query.Answer[0].Header().Rrtype, e.Query.Answer[0].Header().Class
	}
	// Without a way in, a block that has the operation on gets to refuse and log the query.
	fallback := ""
	for _, b := range e.candidates() {
		for q.Name = range e.waysInto(b) {
			if e.reaches(b, q) {
				e.Admitted = true
				return dns.Question{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}
			}
		}
		if fallback == "" {
			fallback = b.configs[0].Zone
		}
	}
	return dns.Question{Name: fallback, Qtype: q.Type, Qclass: q.Class}
}

// candidates returns the blocks that have the operation on. Of those, a signed query is for the ones that hold its key, if any does.
func (e *Exchange) candidates() []*block {
	var all, keyHolders []*block
	signed := signature.Of(e.ctx)
	for _, b := range e.server.listener.blocks {
		if b.stage == nil || !slices.Contains(b.stage.Opcodes, e.Query.Opcode) {
			continue
		}
		all = append(all, b)
		if signed != nil && signed.HoldsBy(b.secrets()) {
			keyHolders = append(keyHolders, b)
		}
	}
	if keyHolders != nil {
		return keyHolders
	}
	return all
}

// waysInto yields names that may lead to b, if any of its zones answers the client.
func (e *Exchange) waysInto(b *block) iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		open := false
		for origin := range b.stage.Origins(e.Query.Opcode, socket.ClientOf(e.client)) {
			if name := e.completedName(); !open && name != nil && !yield(name) {
				return
			}
			if open = true; !yield(origin) {
				return
			}
		}
		for _, config := range b.configs {
			if zone, err := dnsname.Parse(config.Zone); !open || err == nil && !yield(zone) {
				return
			}
		}
	}
}

// completedName joins a completion query's partial name and target, which reads well in a log.
func (e *Exchange) completedName() dnsname.Name {
	if e.Query.Opcode == dns.OpcodeIQuery {
		return nil
	}
	text := e.Query.Question[0].Name
	for _, rr := range e.Query.Extra {
		if header := rr.Header(); header.Rrtype == dns.TypeNULL && header.Name != "." {
			text += header.Name
		}
	}
	name, _ := dnsname.Parse(text) // nil if it is too long
	return name
}

// questionRestorer gives the client its own question back in replies that other plugins wrote.
type questionRestorer struct {
	dns.ResponseWriter
	query *dns.Msg
}

func (w questionRestorer) WriteMsg(m *dns.Msg) error {
	if w.query.Opcode != dns.OpcodeIQuery || len(m.Answer) == 0 {
		restored := *m
		restored.Question = w.query.Question[:min(1, len(w.query.Question))]
		m = &restored
	}
	return w.ResponseWriter.WriteMsg(m)
}
