// Package delegation asks a parent's server, or a resolver, for a zone's DS records.
package delegation

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

const (
	patience = 5 * time.Second
	udpSize  = 1232
	// assumedTTL is for a resolver that gives no signature, and so only the TTL that is left.
	assumedTTL = 86400
)

// Sighting is what one server has said.
type Sighting struct {
	DS []record.Record
	// TTL is the longest for which a cache may keep them.
	TTL uint32
	Err error
}

// Ask uses TCP, whose replies are hard to forge, and UDP only if that cannot connect.
func Ask(ctx context.Context, server netip.AddrPort, origin dnsname.Name) Sighting {
	reply, err := exchange(ctx, "tcp", server, origin)
	if transport.FailedToDial(err) {
		reply, err = exchange(ctx, "udp", server, origin)
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok { // its text has a port that differs each time
		err = failure.Err
	}
	if err != nil {
		return Sighting{Err: err}
	}
	return read(reply, origin)
}

var errNoReply = errors.New("there is no reply")

func exchange(ctx context.Context, network string, server netip.AddrPort, origin dnsname.Name) (*wire.Message, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errNoReply)
	defer cancel()
	packet, err := new(dns.Msg).SetQuestion(origin.String(), dns.TypeDS).SetEdns0(udpSize, true).Pack()
	if err != nil {
		return nil, err
	}
	q := wire.Question{Name: origin, Type: dns.TypeDS, Class: dns.ClassINET}
	answers := func(m *wire.Message, _ []byte) bool { return m.Answers(q) }
	return transport.Ask(ctx, network, netip.Addr{}, server.String(), packet, answers)
}

func read(reply *wire.Message, origin dnsname.Name) (seen Sighting) {
	isSOA := func(r record.Record) bool { return r.Type == dns.TypeSOA }
	switch i := slices.IndexFunc(reply.Authority, isSOA); {
	case reply.Rcode() != dns.RcodeSuccess && reply.Rcode() != dns.RcodeNameError:
		return Sighting{Err: fmt.Errorf("it answered %s", dns.RcodeToString[reply.Rcode()])}
	case reply.Flags&wire.TC != 0:
		return Sighting{Err: errors.New("its reply is truncated")}
	case len(reply.Answer) == 0 && i < 0:
		return Sighting{Err: errors.New("it only refers to other servers; name a server of the parent zone, or a resolver")}
	case len(reply.Answer) == 0 && reply.Authority[i].Owner.Equal(origin):
		return Sighting{Err: errors.New("it answers from the zone itself; name a server of the parent zone, or a resolver")}
	}
	isWhole := reply.Flags&wire.AA != 0
	for _, r := range reply.Answer {
		switch {
		case !r.Owner.Equal(origin) || r.Check() != nil:
		case r.Type == dns.TypeDS:
			seen.DS, seen.TTL = append(seen.DS, r), max(seen.TTL, r.TTL)
		case r.Type == dns.TypeRRSIG && binary.BigEndian.Uint16(r.Data) == dns.TypeDS:
			seen.TTL, isWhole = max(seen.TTL, binary.BigEndian.Uint32(r.Data[4:])), true // the original TTL
		}
	}
	if seen.DS != nil && !isWhole {
		seen.TTL = max(seen.TTL, assumedTTL)
	}
	return seen
}
