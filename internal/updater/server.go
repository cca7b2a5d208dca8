package updater

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// An update may wait for a disk, for signing, or for the primary that it is passed on to.
const queryTimeout, updateTimeout = 5 * time.Second, 30 * time.Second

// Server is any that takes RFC 2136. All requests to it are signed, as it may choose a view by the key.
// They go over TCP or TLS, so that no update is ever sent twice. It is for one goroutine at a time.
type Server struct {
	// name is HOST:PORT. So is address, until the first connection makes it the one that all others go to.
	name, address string
	key           *tsig.Key
	tls           *tls.Config
}

// NewServer takes HOST:PORT, and no configuration for plain TCP.
func NewServer(address string, key *tsig.Key, config *tls.Config) *Server {
	if config != nil {
		host, _, _ := net.SplitHostPort(address) // a bad one fails when it is dialled
		config = config.Clone()
		config.ServerName = cmp.Or(config.ServerName, host)
	}
	return &Server{name: address, address: address, key: key, tls: config}
}

func (s *Server) dial(ctx context.Context) (*transport.Conn, error) {
	if s.tls != nil {
		return transport.DialTLS(ctx, netip.Addr{}, s.address, s.tls)
	}
	return transport.Dial(ctx, "tcp", netip.Addr{}, s.address)
}

// noReply is the error for a request that was sent, and of whose outcome nothing can be trusted.
type noReply struct{ error }

// exchange signs a request, and returns the reply. One that says no need not be signed, as some servers sign none such.
func (s *Server) exchange(ctx context.Context, request []byte, timeout time.Duration) (*wire.Message, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("none came within %v", timeout))
	defer cancel()
	conn, err := s.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot reach %s: %w", s.name, err)
	}
	defer conn.Close()
	s.address = conn.RemoteAddr().String()

	signed, session := s.key.Ask(request)
	var badSignature error
	reply, err := conn.Ask(signed, func(m *wire.Message, packet []byte) bool {
		badSignature = session.Verify(m, packet)
		return true
	})
	switch {
	case err != nil:
		return nil, noReply{fmt.Errorf("no reply from %s: %w", s.name, err)}
	case badSignature != nil && isAnswer(reply):
		return nil, noReply{fmt.Errorf("the reply of %s %w; check that the server has the key", s.name, badSignature)}
	}
	return reply, nil
}

// isAnswer reports whether a reply tells something of the zone.
func isAnswer(reply *wire.Message) bool {
	return reply.Rcode() == dns.RcodeSuccess || isUnmet(reply) // which has NXDOMAIN too
}

func isUnmet(reply *wire.Message) bool { return update.Fail(reply.Rcode(), "").IsUnmet() }

func newMessage(name dnsname.Name, rtype uint16) *wire.Writer {
	w := new(wire.Writer)
	w.Reset(nil, dns.MaxMsgSize-dns.MinMsgSize) // the rest is room for the signature
	w.Question(wire.Question{Name: name, Type: rtype, Class: dns.ClassINET})
	return w
}

// query returns the reply even beside an error, if the server has declined.
func (s *Server) query(ctx context.Context, name dnsname.Name, rtype uint16) (*wire.Message, error) {
	reply, err := s.exchange(ctx, newMessage(name, rtype).Finish(dns.Id(), 0), queryTimeout)
	if err == nil && !isAnswer(reply) {
		err = s.declined("a query for "+name.String(), reply, queryCauses)
	}
	return reply, err
}

// errUnmet is for an update whose prerequisites do not hold. It has changed nothing.
var errUnmet = errors.New("the records are not as they were read")

// update sends a request for a zone. One without changes only asks whether its prerequisites hold.
func (s *Server) update(ctx context.Context, origin dnsname.Name, request *update.Request) error {
	w, fits := newMessage(origin, dns.TypeSOA), true
	for _, r := range request.Prerequisites {
		fits = fits && w.Record(wire.Answer, r)
	}
	for _, r := range request.Changes {
		fits = fits && w.Record(wire.Authority, r)
	}
	if !fits {
		return control.Misfit("the old and the new records are too large for one update")
	}
	reply, err := s.exchange(ctx, w.Finish(dns.Id(), dns.OpcodeUpdate<<11), updateTimeout)
	switch {
	case err != nil:
		return err
	case isUnmet(reply):
		return errUnmet
	case reply.Rcode() != dns.RcodeSuccess:
		return s.declined("an update of "+origin.String(), reply, updateCauses)
	}
	return nil
}

func (s *Server) transfer(ctx context.Context, origin dnsname.Name) (*zone.Zone, error) {
	primary, err := replica.ParsePrimary(s.address)
	if err != nil {
		return nil, err
	}
	config := &replica.Config{Class: dns.ClassINET, Key: s.key, Limits: replica.DefaultLimits}
	if s.tls != nil {
		primary.OverTLS, config.TLS, config.TLSServerName = true, s.tls, s.tls.ServerName
	}
	config.Primaries = []replica.Primary{primary}
	return replica.FetchOnce(ctx, config, origin)
}

// What the codes of a reply mean to an operator.
var (
	keyCauses = map[int]string{
		dns.RcodeBadKey:  "it has no key of that name and algorithm, or does not allow the key this",
		dns.RcodeBadSig:  "it has another secret for the key",
		dns.RcodeBadTime: "its clock and ours are more than five minutes apart; set both clocks",
	}
	queryCauses = map[int]string{
		dns.RcodeRefused:       "it has no zone for that name, or does not answer this client",
		dns.RcodeNotAuth:       "it has no zone for that name, or does not allow the key there",
		dns.RcodeServerFailure: "the zone may not have loaded; see the server's log",
	}
	updateCauses = map[int]string{
		dns.RcodeRefused:        "the key may not make this change, or the server objects to the data; see its log",
		dns.RcodeNotAuth:        "it is not the zone's primary, or does not allow the key this change",
		dns.RcodeNotImplemented: "it takes no updates for that zone; turn them on, or ask the zone's primary",
		dns.RcodeFormatError:    "it takes the data for malformed, or does not know the type",
		dns.RcodeServerFailure:  "it could not make or store the change, or pass it on to the primary; see its log",
	}
)

func (s *Server) declined(request string, reply *wire.Message, causes map[int]string) error {
	code := reply.Rcode()
	if ofKey := int(tsig.ErrorOf(reply)); ofKey != 0 {
		code, causes = ofKey, keyCauses
	}
	answer := cmp.Or(dns.RcodeToString[code], fmt.Sprint("code ", code))
	cause := cmp.Or(causes[code], "see its log")
	return fmt.Errorf("%s answered %s to %s with the key %s: %s", s.name, answer, request, s.key.Name, cause)
}
