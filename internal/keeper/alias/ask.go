package alias

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

const (
	// patience is for one reply, and each resolver is asked so many rounds.
	patience = 2 * time.Second
	rounds   = 2
	udpSize  = 1232
	// mostAddresses of one type is as many as BIND takes in a transfer.
	mostAddresses = 100
)

var addressTypes = [...]uint16{dns.TypeA, dns.TypeAAAA}

// resolvers are those of one stanza's option.
type resolvers struct {
	servers []netip.AddrPort
	// first is the one that has answered last, so that one which is down does not delay each lookup.
	first atomic.Int64
}

// answer is what resolvers have said of a name.
type answer struct {
	// chain has the names that CNAME records have led through, without the first.
	chain []dnsname.Name
	// addresses are sorted. They lack those of the types that have failed.
	addresses []netip.Addr
	failed    []uint16
	// err is why those have.
	err error
	ttl time.Duration
}

// over returns the addresses, with the last ones for the types that have failed.
func (a *answer) over(last []netip.Addr) []netip.Addr {
	addresses := slices.Clone(a.addresses)
	for _, address := range last {
		if slices.Contains(a.failed, record.AddressType(address)) {
			addresses = append(addresses, address)
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses
}

// ask asks for both types at once. Either may fail alone, as some load balancers drop a query for AAAA.
func (r *resolvers) ask(ctx context.Context, name dnsname.Name) *answer {
	var parts [len(addressTypes)]answer
	var asking sync.WaitGroup
	for i, rtype := range addressTypes {
		asking.Go(func() {
			parts[i].err = contain.Run("the lookup of "+name.String(), func() (err error) {
				parts[i], err = r.askFor(ctx, wire.Question{Name: name, Type: rtype, Class: dns.ClassINET})
				return err
			})
		})
	}
	asking.Wait()
	whole := &answer{ttl: min(parts[0].ttl, parts[1].ttl)}
	for i, part := range parts {
		whole.chain, whole.addresses = append(whole.chain, part.chain...), append(whole.addresses, part.addresses...)
		if part.err != nil {
			whole.failed, whole.err = append(whole.failed, addressTypes[i]), part.err
		}
	}
	return whole
}

// askFor returns the first resolver's answer that has one, or else an error that tells of each.
func (r *resolvers) askFor(ctx context.Context, q wire.Question) (answer, error) {
	failures, first := make([]string, len(r.servers)), int(r.first.Load())
	for try := range rounds * len(r.servers) {
		i := (first + try) % len(r.servers)
		a, err := askOne(ctx, r.servers[i], q)
		if err == nil {
			r.first.Store(int64(i))
			return a, nil
		}
		failures[i] = fmt.Sprintf("%s: %v", r.servers[i], err)
	}
	return answer{}, errors.New(strings.Join(failures, "; "))
}

func askOne(ctx context.Context, server netip.AddrPort, q wire.Question) (answer, error) {
	reply, err := exchange(ctx, "udp", server, q)
	if err == nil && reply.Flags&wire.TC != 0 {
		reply, err = exchange(ctx, "tcp", server, q)
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok { // its text has a port that differs each time
		err = failure.Err
	}
	if err != nil {
		return answer{}, err
	}
	return read(reply, q)
}

var errNoReply = errors.New("there is no reply")

func exchange(ctx context.Context, network string, server netip.AddrPort, q wire.Question) (*wire.Message, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errNoReply)
	defer cancel()
	packet, err := new(dns.Msg).SetQuestion(q.Name.String(), q.Type).SetEdns0(udpSize, false).Pack()
	if err != nil {
		return nil, err
	}
	answers := func(m *wire.Message, _ []byte) bool { return m.Answers(q) }
	return transport.Ask(ctx, network, netip.Addr{}, server.String(), packet, answers)
}

// read takes only the records on the way from the question's name.
func read(reply *wire.Message, q wire.Question) (a answer, err error) {
	if rcode := reply.Rcode(); rcode != dns.RcodeSuccess && rcode != dns.RcodeNameError {
		return a, fmt.Errorf("it answered %s", dns.RcodeToString[rcode])
	}
	name, seconds := q.Name, uint32(math.MaxInt32)
	is := func(rtype uint16) func(record.Record) bool {
		return func(r record.Record) bool {
			return r.Type == rtype && r.Class == q.Class && r.Owner.Equal(name) && r.Check() == nil
		}
	}
	for i := slices.IndexFunc(reply.Answer, is(dns.TypeCNAME)); i >= 0; i = slices.IndexFunc(reply.Answer, is(dns.TypeCNAME)) {
		if len(a.chain) == zone.MaxAliases {
			return answer{}, errors.New("its CNAME records go round in a loop, or are too many")
		}
		name, seconds = reply.Answer[i].Target(), min(seconds, reply.Answer[i].TTL)
		a.chain = append(a.chain, name)
	}
	for _, r := range reply.Answer {
		if is(q.Type)(r) {
			a.addresses, seconds = slices.AppendSeq(a.addresses, r.Addresses()), min(seconds, r.TTL)
		}
	}
	if a.addresses == nil {
		if seconds, err = readDenial(reply, a.chain != nil, seconds); err != nil {
			return answer{}, err
		}
	}
	slices.SortFunc(a.addresses, netip.Addr.Compare)
	a.addresses = slices.Compact(a.addresses)
	a.addresses, a.ttl = a.addresses[:min(len(a.addresses), mostAddresses)], time.Duration(seconds)*time.Second
	return a, nil
}

// readDenial lowers a TTL to that of a reply without addresses. It returns an error unless that says that there are none.
func readDenial(reply *wire.Message, hasChain bool, seconds uint32) (uint32, error) {
	const usualDenial = 300
	isSOA := func(r record.Record) bool { return r.Type == dns.TypeSOA && r.Check() == nil }
	switch i := slices.IndexFunc(reply.Authority, isSOA); {
	case reply.Flags&wire.TC != 0:
		return 0, errors.New("its reply is truncated")
	case i >= 0:
		return min(seconds, reply.Authority[i].TTL, reply.Authority[i].SOA().Minimum), nil
	case reply.Flags&wire.RA != 0, reply.Flags&wire.AA != 0 && !hasChain: // as from a forwarder that has its own hosts
		return min(seconds, usualDenial), nil
	}
	return 0, errors.New("it does not resolve for this server")
}
