package notify

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

const udpSize = 1232

var (
	// ErrNoCopy is the error for a secondary that has nothing to answer from.
	ErrNoCopy = errors.New("it answered SERVFAIL")

	errUnanswered  = errors.New("there is no reply")
	errWithheld    = refusal{errors.New("it has another history, and is left with that; see authq status")}
	errSignsItself = refusal{errors.New("it signs the zone itself, so its serial says nothing of ours")}
)

// refusal is a reply that another try would only repeat.
type refusal struct{ error }

// signedBy is the error for a serial that has a signature, in a zone that we serve unsigned.
type signedBy struct {
	serial uint32
	tag    uint16
}

func (signedBy) Error() string { return "it has the zone signed" }

// question has the zone's SOA.
func (n Notice) question() *dns.Msg {
	return &dns.Msg{MsgHdr: dns.MsgHdr{Id: dns.Id()},
		Question: []dns.Question{{Name: n.Origin.String(), Qtype: dns.TypeSOA, Qclass: n.Class}}}
}

// ask returns a reply that says NOERROR, and has the key's signature.
func (n Notice) ask(ctx context.Context, target Target, network string, request *dns.Msg) (*wire.Message, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, replyWait, errUnanswered)
	defer cancel()
	packet, err := request.Pack()
	if err != nil {
		return nil, err
	}
	packet, session := target.Key.Ask(packet)
	var unsigned error
	verify := func(m *wire.Message, reply []byte) bool {
		unsigned = session.Verify(m, reply)
		return true
	}
	m, err := transport.Ask(ctx, network, target.Source, target.To.String(), packet, verify)
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op != "dial" {
		err = failure.Err // without the port, which differs each time
	}
	switch {
	case err != nil:
		return nil, err
	case m.Rcode() == dns.RcodeServerFailure:
		return nil, ErrNoCopy
	case m.Rcode() == dns.RcodeRefused || m.Rcode() == dns.RcodeNotAuth:
		return nil, refusal{fmt.Errorf("it answered %s; check that it has the zone, and the key in notify or notify_key",
			dns.RcodeToString[m.Rcode()])}
	case m.Rcode() != dns.RcodeSuccess:
		return nil, refusal{errors.New("it answered " + cmp.Or(dns.RcodeToString[m.Rcode()], "with an unknown code"))}
	case unsigned != nil:
		return nil, fmt.Errorf("its reply %w", unsigned)
	}
	return m, nil
}

// exchange sends the NOTIFY.
func (n Notice) exchange(ctx context.Context, target Target) error {
	request := n.question()
	request.Opcode, request.Authoritative = dns.OpcodeNotify, true
	_, err := n.ask(ctx, target, "udp", request)
	return err
}

// askSerial returns the one that the secondary serves.
func (n Notice) askSerial(ctx context.Context, target Target, network string) (uint32, error) {
	// Only signatures that we lack show that it signs the zone itself.
	m, err := n.ask(ctx, target, network, n.question().SetEdns0(udpSize, !n.IsSigned))
	if errors.As(err, new(refusal)) { // it may be older than EDNS
		m, err = n.ask(ctx, target, network, n.question())
	}
	if errors.As(err, new(refusal)) {
		return 0, refusal{errors.New("it refuses the query for the SOA")}
	} else if err != nil {
		return 0, err
	}
	answers := n.answersIn(m)
	soa := slices.IndexFunc(answers, func(r record.Record) bool { return r.Type == dns.TypeSOA })
	signature := slices.IndexFunc(answers, func(r record.Record) bool { return r.Type == dns.TypeRRSIG })
	switch {
	case soa < 0:
		return 0, refusal{errors.New("it does not answer as an authority for the zone")}
	case signature >= 0 && !n.IsSigned:
		return 0, signedBy{answers[soa].SOA().Serial, binary.BigEndian.Uint16(answers[signature].Data[16:])}
	}
	return answers[soa].SOA().Serial, nil
}

// askKeys returns the secondary's DNSKEY records with their signatures.
func (n Notice) askKeys(ctx context.Context, target Target) ([]record.Record, error) {
	query := n.question().SetEdns0(udpSize, true)
	query.Question[0].Qtype = dns.TypeDNSKEY
	m, err := n.ask(ctx, target, target.trustedNetwork(), query)
	if err == nil && m.Flags&wire.TC != 0 {
		m, err = n.ask(ctx, target, "tcp", query)
	}
	if errors.As(err, new(refusal)) { // it has just told its serial, so it is older than DNSSEC
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return n.answersIn(m), nil
}

// answersIn returns the sound records of the zone's apex that a reply has as an authority.
func (n Notice) answersIn(m *wire.Message) []record.Record {
	return slices.DeleteFunc(m.Answer, func(r record.Record) bool {
		return m.Flags&wire.AA == 0 || !r.Owner.Equal(n.Origin) || r.Check() != nil
	})
}
