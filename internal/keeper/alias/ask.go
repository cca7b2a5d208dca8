package alias

import (
	"cmp"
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
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

const (
	udpSize = 1232
	// mostAddresses of one type is as many as BIND takes in a transfer.
	mostAddresses = 100
)

// patience has the wait for a reply in each round through the resolvers. The first is short, so that a start can wait for
// the second resolver.
var patience = [...]time.Duration{time.Second, 3 * time.Second}

var addressTypes = [...]uint16{dns.TypeA, dns.TypeAAAA}

// resolvers are those of one stanza's option.
type resolvers struct {
	servers []netip.AddrPort
	// first is the one that has answered last, so that one which is down does not delay each lookup.
	first atomic.Int64
	// workers are their own, so that resolvers which fail hold up no others.
	workers *pace.Pool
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
	// deniedBy is the resolver that has said that the name does not exist, if any.
	deniedBy netip.AddrPort
	// ttl is the least of the types that have not failed.
	ttl time.Duration
}

// trouble is "" for a whole answer with addresses, and otherwise follows the word "as".
func (a *answer) trouble(name dnsname.Name) string {
	switch {
	case len(a.failed) == 1:
		return fmt.Sprintf("the resolvers fail for the %s records of %s: %v", record.TypeString(a.failed[0]), name, a.err)
	case a.err != nil:
		return fmt.Sprintf("the resolvers fail for %s: %v", name, a.err)
	case a.addresses != nil:
		return ""
	case a.deniedBy.IsValid():
		return fmt.Sprintf("%s says that %s does not exist", a.deniedBy, name)
	}
	return fmt.Sprintf("the resolvers say that %s has no A or AAAA record", name)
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
	whole := &answer{ttl: longestPause}
	for i, part := range parts {
		if part.err != nil {
			whole.failed, whole.err = append(whole.failed, addressTypes[i]), part.err
			continue
		}
		whole.chain, whole.addresses = append(whole.chain, part.chain...), append(whole.addresses, part.addresses...)
		whole.deniedBy, whole.ttl = cmp.Or(whole.deniedBy, part.deniedBy), min(whole.ttl, part.ttl)
	}
	return whole
}

// askFor returns the first answer that a resolver has, or else an error that tells of each.
// That the name does not exist counts only if no other knows it, as a filter says so too.
func (r *resolvers) askFor(ctx context.Context, q wire.Question) (answer, error) {
	failures, first := make([]string, len(r.servers)), int(r.first.Load())
	for _, wait := range patience {
		var denial *answer
		for try := range r.servers {
			i := (first + try) % len(r.servers)
			switch a, err := askOne(ctx, r.servers[i], q, wait); {
			case err != nil:
				failures[i] = fmt.Sprintf("%s: %v", r.servers[i], err)
			case a.deniedBy.IsValid():
				denial = cmp.Or(denial, &a)
			default:
				r.first.Store(int64(i))
				return a, nil
			}
		}
		if denial != nil {
			return *denial, nil
		}
	}
	return answer{}, errors.New(strings.Join(failures, "; "))
}

func askOne(ctx context.Context, server netip.AddrPort, q wire.Question, wait time.Duration) (answer, error) {
	reply, err := exchange(ctx, "udp", server, q, wait)
	if err == nil && reply.Flags&wire.TC != 0 {
		reply, err = exchange(ctx, "tcp", server, q, wait)
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok { // its text has a port that differs each time
		err = failure.Err
	}
	if err != nil {
		return answer{}, err
	}
	a, err := read(reply, q)
	if a.addresses == nil && reply.Rcode() == dns.RcodeNameError {
		a.deniedBy = server
	}
	return a, err
}

var errNoReply = errors.New("there is no reply")

func exchange(ctx context.Context, network string, server netip.AddrPort, q wire.Question, wait time.Duration) (*wire.Message, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, wait, errNoReply)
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
	if slices.ContainsFunc(a.addresses, netip.Addr.IsUnspecified) {
		return answer{}, errors.New("it answered with an address of zeros, as a filter does")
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
