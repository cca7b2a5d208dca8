package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/compare"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/legacy"
)

const (
	// mostSilences is how many questions in a row a server may leave unanswered before it counts as gone.
	mostSilences = 50
	// mostConnections stays below the ten that BIND lets wait to be accepted.
	mostConnections = 8
)

type comparedServer struct {
	name     string
	client   *legacy.Client
	transfer replica.Config
	silences atomic.Int32
	// connections is held for a question that starts over TCP or TLS.
	connections pace.Turns
}

// newComparedServer looks a host up once, so that all questions go to the same address.
func newComparedServer(ctx context.Context, flags serverFlags, name string) (*comparedServer, error) {
	if strings.Contains(name, "://") {
		return nil, errors.New("SERVER is HOST[:PORT] without a scheme; for tls://, add --tls")
	}
	if _, _, err := net.SplitHostPort(name); err == nil {
		flags.port = 0 // which is for a host alone
	}
	flags.server = name
	client := flags.client()
	primary, err := replica.ParsePrimary(client.Server)
	if err != nil || name == "" {
		return nil, fmt.Errorf("the server %q is not HOST or HOST:PORT", name)
	}
	s := &comparedServer{name: client.Server, client: client, connections: pace.NewTurns(mostConnections)}
	if flags.tls {
		client.TLS.ServerName = cmp.Or(flags.serverName, primary.Host)
		primary.OverTLS, s.transfer.TLSServerName = true, client.TLS.ServerName
	}
	if _, err := netip.ParseAddr(primary.Host); err != nil {
		addresses, err := transport.NetworkOf(ctx).LookUp(ctx, primary.Host)
		if err != nil {
			return nil, cannotAsk{err}
		}
		primary.Host = addresses[0].Unmap().String()
	}
	client.Server = primary.Address()
	s.transfer.Class, s.transfer.Limits = dns.ClassINET, replica.DefaultLimits
	s.transfer.Primaries, s.transfer.TLS = []replica.Primary{primary}, client.TLS
	return s, nil
}

func (s *comparedServer) startsOverUDP() bool { return !s.client.TCP && s.client.TLS == nil }

// ask sets neither RD nor DO. With prefersTCP it tries that first, and then the usual way.
func (s *comparedServer) ask(ctx context.Context, q wire.Question, prefersTCP bool) (*dns.Msg, error) {
	query := &dns.Msg{MsgHdr: dns.MsgHdr{Id: dns.Id()}}
	query.Question = []dns.Question{{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}}
	if prefersTCP || !s.startsOverUDP() {
		s.connections.Take()
		defer s.connections.Release()
	}
	if prefersTCP {
		overTCP := legacy.Client{Server: s.client.Server, TCP: true}
		if reply, err := overTCP.Exchange(ctx, query); err == nil {
			return reply, nil
		}
	}
	return s.client.Exchange(ctx, query)
}

// run fills in the result. Its error is for a server that does not reply.
func (c *comparison) run(ctx context.Context) error {
	c.progress = startWait("queries")
	defer c.progress.stop()
	total := len(c.Zones)
	c.progress.expect(total)
	if err := pace.Each(ctx, c.rate, slices.Values(c.Zones), c.probe); err != nil {
		return err
	}
	for _, z := range c.Zones {
		if z.Trouble == "" && z.copies == nil {
			c.fetch(ctx, z)
		}
		if z.Trouble == "" {
			z.Questions = z.copies.Count()
			total += z.Questions
		}
	}
	c.progress.expect(total)
	if err := pace.Each(ctx, c.rate, c.questions, c.judge); err != nil {
		return err
	}
	if err := pace.Each(ctx, c.rate, slices.Values(c.repeats), c.judge); err != nil {
		return err
	}
	for _, z := range c.Zones {
		z.Differences = z.tally.Groups()
	}
	return nil
}

func (c *comparison) askBoth(ctx context.Context, q zoneQuestion) (replies [2]*dns.Msg, errs [2]error) {
	var both sync.WaitGroup
	for i, s := range c.peers {
		both.Go(func() { replies[i], errs[i] = s.ask(ctx, q.Question, q.isRepeat) })
	}
	both.Wait()
	return replies, errs
}

// probe asks for the SOA, and notes the trouble unless both servers are authorities for the zone.
func (c *comparison) probe(ctx context.Context, z *comparedZone) error {
	defer c.progress.count()
	if z.Trouble != "" {
		return nil
	}
	soa := wire.Question{Name: z.origin, Type: dns.TypeSOA, Class: z.class}
	replies, errs := c.askBoth(ctx, zoneQuestion{Question: soa})
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	var troubles []string
	for i, reply := range replies {
		if !compare.Serves(z.origin, reply) {
			troubles = append(troubles, fmt.Sprintf("%s does not serve it (%s)", c.Servers[i], compare.Status(reply)))
		}
	}
	z.Trouble, z.isDeclined = strings.Join(troubles, ", and "), len(troubles) == len(replies)
	return nil
}

// fetch transfers the zone from both servers, so that a name which only one has is asked for too.
func (c *comparison) fetch(ctx context.Context, z *comparedZone) {
	var failures []string
	for _, s := range c.peers {
		if fetched, err := replica.FetchOnce(ctx, &s.transfer, z.origin); err != nil {
			failures = append(failures, fmt.Sprintf("no transfer from %s (%v)", s.name, err))
		} else {
			z.copies = append(z.copies, fetched)
		}
	}
	switch {
	case z.copies == nil:
		z.Trouble, z.isDeclined = strings.Join(failures, ", and ")+"; give the zone's file in place of its name", true
	case failures != nil:
		z.Remark = failures[0] + ", so names that it alone has are not found"
	}
}

type zoneQuestion struct {
	wire.Question
	zone     *comparedZone
	isRepeat bool
}

// questions yields those of all zones as one run, so that the rate holds for many small zones too.
func (c *comparison) questions(yield func(zoneQuestion) bool) {
	for _, z := range c.Zones {
		if z.Trouble != "" {
			continue
		}
		for q := range z.copies.Questions() {
			if !yield(zoneQuestion{Question: q, zone: z}) {
				return
			}
		}
	}
}

// judge asks a question and counts its difference. It puts off referrals that differ over UDP, to be repeated over TCP,
// as some servers drop the glue that does not fit without setting TC.
func (c *comparison) judge(ctx context.Context, q zoneQuestion) error {
	replies, errs := c.askBoth(ctx, q)
	for i, s := range c.peers {
		if errs[i] == nil {
			s.silences.Store(0)
		} else if s.silences.Add(1) >= mostSilences {
			return fmt.Errorf("gave up after %d questions in a row: %w", mostSilences, errs[i])
		}
	}
	isOverUDP := !q.isRepeat && c.peers[0].startsOverUDP()
	switch kind := q.zone.copies.Judge(q.Question, replies, c.ignored); {
	case kind == compare.Same:
	case kind == compare.Referral && isOverUDP:
		q.isRepeat = true
		c.mu.Lock()
		defer c.mu.Unlock()
		c.repeats = append(c.repeats, q)
		return nil
	default:
		q.zone.tally.Add(kind, q.Question, replies)
	}
	c.progress.count()
	return nil
}
