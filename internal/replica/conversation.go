package replica

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// conversation is one query with the checks on its replies.
type conversation struct {
	question wire.Question
	id       uint16
	packet   []byte
	session  *tsig.Session
	replies  int
	// wasAnswered is set by any reply, whatever it says.
	wasAnswered *atomic.Bool
	// secondsLeft is the EXPIRE option (RFC 7314), if the primary has sent one.
	secondsLeft *uint32
}

// newConversation writes a query for the zone. It needs the copy for IXFR alone.
func (r *Replica) newConversation(qtype uint16, held *zone.Zone, edns bool) *conversation {
	const udpSize = 1232
	question := wire.Question{Name: r.origin, Type: qtype, Class: r.Class}
	v := &conversation{id: uint16(rand.Uint32()), question: question, wasAnswered: &r.wasAnswered}
	var w wire.Writer
	w.Reset(make([]byte, 0, dns.MinMsgSize), dns.MaxMsgSize)
	w.Question(v.question)
	if qtype == dns.TypeIXFR {
		w.Record(wire.Authority, held.SOA().First())
	}
	if edns {
		w.OPT(udpSize, false, 0, dns.EDNS0EXPIRE, 0, 0)
	}
	v.packet, v.session = r.Key.Ask(w.Finish(v.id, 0))
	return v
}

// rcodeError is a reply that says no.
type rcodeError int

func (e rcodeError) Error() string {
	return "it answered " + cmp.Or(dns.RcodeToString[int(e)], "with an unknown code")
}

// keyError is a reply that refuses our signature, or whose own does not verify.
type keyError struct{ error }

func (e keyError) Unwrap() error { return e.error }

// withEDNSOrWithout tries again without EDNS if the server may predate it.
func withEDNSOrWithout(try func(edns bool) error) error {
	err := try(true)
	rcode, _ := errors.AsType[rcodeError](err)
	if rcode == dns.RcodeFormatError || rcode == dns.RcodeNotImplemented || errors.Is(err, errNothingCame) {
		return try(false)
	}
	return err
}

// accept checks the next reply.
func (v *conversation) accept(m *wire.Message, packet []byte) error {
	if m.ID != v.id || m.Flags&wire.QR == 0 {
		return transport.ErrMismatch
	}
	v.wasAnswered.Store(true)
	// Only the first message of a transfer must repeat the question (RFC 5936 2.2.1),
	// and old servers leave it out there too.
	switch asked := m.Answers(v.question) || v.question.Type != dns.TypeSOA && len(m.Questions) == 0; {
	case m.Rcode() == dns.RcodeNotAuth && v.session != nil:
		return keyError{tsig.Refusal(m)}
	case m.Rcode() != dns.RcodeSuccess:
		return rcodeError(m.Rcode())
	case !asked || m.Flags.Opcode() != dns.OpcodeQuery:
		return transport.ErrMismatch
	case m.Flags&wire.TC != 0 && v.question.Type == dns.TypeSOA:
		return errors.New("the reply is truncated")
	}
	v.replies++
	if err := v.session.Verify(m, packet); err != nil {
		return keyError{fmt.Errorf("message %d %w", v.replies, err)}
	}
	if left, found := m.Expire(); found && v.secondsLeft == nil {
		v.secondsLeft = &left
	}
	return nil
}

func (v *conversation) isOwnSOA(r record.Record) bool {
	return r.Type == dns.TypeSOA && r.Class == v.question.Class && r.Owner.Equal(v.question.Name) && r.Check() == nil
}

// offerOf dates the refresh back by as much of EXPIRE as a primary that is itself a secondary has used up.
func (v *conversation) offerOf(soa record.Record) offer {
	o := offer{serial: soa.SOA().Serial, refreshed: time.Now()}
	if expire := soa.SOA().Expire; v.secondsLeft != nil && *v.secondsLeft < expire {
		o.refreshed = o.refreshed.Add(-time.Duration(expire-*v.secondsLeft) * time.Second)
	}
	return o
}
