package legacy

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"slices"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// A cookie (RFC 7873) proves to a server that a query over UDP is from where it says, and so spares it the rate limit.

const (
	clientCookieLen = 8
	mostServers     = 1024
	// mostStrikes is how many queries may go unanswered only with EDNS before a server is taken not to know it.
	mostStrikes = 2
	// strikesLast is how long that is believed, as lost packets look the same.
	strikesLast = time.Minute
)

// jar is what the process knows of one server. All clients share it, as a Client is a plain value.
type jar struct {
	mu sync.Mutex
	// cookie is ours and then the server's, if it has given one, in hex.
	cookie  string
	strikes int
	// struck is the time of the last strike.
	struck time.Time
}

var jars, _ = lru.New[string, *jar](mostServers) // it fails only for a size below one

func jarOf(server string) *jar {
	if j, isKnown := jars.Get(server); isKnown {
		return j
	}
	var own [clientCookieLen]byte
	_, _ = rand.Read(own[:]) // it never fails
	fresh := &jar{cookie: hex.EncodeToString(own[:])}
	earlier, _, _ := jars.PeekOrAdd(server, fresh) // another query may have been faster
	return cmp.Or(earlier, fresh)
}

func cookieIn(m *dns.Msg) string {
	if opt := m.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if option.Option() == dns.EDNS0COOKIE {
				return option.String()
			}
		}
	}
	return ""
}

// takesCookie is false for a message that is signed, and for an update, which must not be sent again after an error.
func takesCookie(query *dns.Msg) bool {
	isSignature := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeTSIG || rr.Header().Rrtype == dns.TypeSIG }
	return query.Opcode != dns.OpcodeUpdate && !slices.ContainsFunc(query.Extra, isSignature) && cookieIn(query) == ""
}

// withCookie returns a copy of a query that has a cookie, or nil if the query is to go as it is.
func (j *jar) withCookie(query *dns.Msg) *dns.Msg {
	j.mu.Lock()
	defer j.mu.Unlock()
	if time.Since(j.struck) > strikesLast {
		j.strikes = 0
	}
	if !takesCookie(query) || j.strikes >= mostStrikes {
		return nil
	}
	m := query.Copy()
	if m.IsEdns0() == nil {
		m.SetEdns0(ednsSize, false)
	}
	opt := m.IsEdns0()
	opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: j.cookie})
	return m
}

// hasServersCookie reports whether the server is known to take cookies.
func (j *jar) hasServersCookie() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.cookie) > 2*clientCookieLen
}

// take keeps the cookie of a reply. It reports false if that is for another client, so that the reply may be forged.
func (j *jar) take(reply *wire.Message) bool {
	const longest = 40
	given := hex.EncodeToString(reply.Option(dns.EDNS0COOKIE))
	if given == "" {
		return true
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if !strings.HasPrefix(given, j.cookie[:2*clientCookieLen]) || len(given) > 2*longest {
		return false
	}
	j.cookie, j.strikes = given, 0
	return true
}

func (j *jar) strike(count int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.strikes += count
	j.struck = time.Now()
}

// asIfWithoutCookie takes from a reply what it has only because the query was given one.
func asIfWithoutCookie(reply, query *dns.Msg) *dns.Msg {
	if query.IsEdns0() == nil {
		reply.Extra = slices.DeleteFunc(reply.Extra, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT })
	}
	return reply
}
