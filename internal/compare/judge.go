package compare

import (
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// Kind is the way in which two replies differ.
type Kind string

// The kinds. Same is for replies that agree.
const (
	Same     Kind = ""
	Silence  Kind = "silence"
	Failure  Kind = "failure"
	Rcode    Kind = "rcode"
	Referral Kind = "referral"
	AA       Kind = "aa"
	Records  Kind = "records"
	Signing  Kind = "signing"
	Alias    Kind = "alias"
	TTL      Kind = "ttl"
	Serial   Kind = "serial"
)

// Kinds lists the kinds of difference, the gravest first.
var Kinds = []Kind{Silence, Failure, Rcode, Referral, AA, Records, Signing, Alias, TTL, Serial}

// Meaning explains a kind of difference.
func (k Kind) Meaning() string {
	return map[Kind]string{
		Silence:  "a server gave no reply",
		Failure:  "both servers failed or refused",
		Rcode:    "the response codes differ",
		Referral: "a referral or its glue differs",
		AA:       "only one answers with authority",
		Records:  "the records differ",
		Signing:  "the signer's records at the apex differ",
		Alias:    "only one follows an alias into another zone",
		TTL:      "only TTLs differ",
		Serial:   "only the SOA's serial differs",
	}[k]
}

// typeSigningState is the private type in which BIND notes at the apex how far it has signed.
const typeSigningState = 65534

// Judge returns the gravest way in which the replies to a question about the zone differ, of those that are not ignored.
// One that never came is nil.
func (c Copies) Judge(q wire.Question, replies [2]*dns.Msg, ignored []Kind) Kind {
	for _, kind := range c.differences(q, replies) {
		if (kind == Records || kind == TTL) && c.isSigners(q) {
			kind = Signing
		}
		if !slices.Contains(ignored, kind) {
			return kind
		}
	}
	return Same
}

func (c Copies) differences(q wire.Question, replies [2]*dns.Msg) []Kind {
	if replies[0] == nil || replies[1] == nil {
		return []Kind{Silence}
	}
	short, long := readReply(q, replies[0]), readReply(q, replies[1])
	if len(long.aliases) < len(short.aliases) || len(long.aliases) == len(short.aliases) && long.stopsAtAlias() {
		short, long = long, short
	}
	// A server may stop anywhere in a chain, as the client asks for the rest.
	shared, isFollowedOut := len(short.aliases), false
	switch {
	case shared > 0 && long.loops() && (short.loops() || short.hasFailed()): // no client gets an answer, whatever the code
		short, long = short.upTo(shared), long.upTo(shared)
	case short.stopsAtAlias() && !long.hasFailed():
		goesOn := len(long.aliases) > shared || !long.stopsAtAlias()
		isFollowedOut = goesOn && c.isElsewhere(short.aliases[shared-1].target())
		long = long.upTo(shared)
	}
	kinds := differ(short, long)
	if isFollowedOut {
		kinds = append(kinds, Alias)
	}
	return kinds
}

func (c Copies) isSigners(q wire.Question) bool {
	return q.Name.Equal(c[0].Origin()) && (record.IsSignersOwn(q.Type, true) || q.Type == typeSigningState)
}

// differ returns the gravest difference first, and none that only follows from another.
func differ(a, b reply) (kinds []Kind) {
	differBy := func(key func(record.Record) string) bool { return !maps.Equal(keysOf(a, key), keysOf(b, key)) }
	isReferral := a.referral != nil || b.referral != nil
	switch {
	case a.hasFailed() && b.hasFailed():
		return []Kind{Failure}
	case a.hasFailed() || b.hasFailed():
		return []Kind{Rcode}
	case isReferral && differBy(dataAlone):
		return []Kind{Referral}
	case a.rcode != b.rcode:
		return []Kind{Rcode}
	case a.isAuthoritative != b.isAuthoritative:
		kinds = append(kinds, AA)
	}
	if differBy(dataAlone) {
		return append(kinds, Records)
	}
	if differBy(withoutSerial) {
		kinds = append(kinds, TTL)
	}
	if differBy(withoutTTL) {
		kinds = append(kinds, Serial)
	}
	return kinds
}

func keysOf(r reply, key func(record.Record) string) map[string]bool {
	keys := map[string]bool{}
	for _, one := range r.records() {
		keys[key(one)] = true
	}
	return keys
}

// whole is equal for records that differ at most in the case of names.
func whole(r record.Record) string {
	return fmt.Sprintf("%q %d %d %x", r.Owner.Key(), r.Type, r.TTL, r.AppendFolded(nil))
}

// withoutSerial is whole, but for an SOA's serial.
func withoutSerial(r record.Record) string {
	if r.Type == dns.TypeSOA && r.Check() == nil {
		r = r.WithSerial(0)
	}
	return whole(r)
}

// withoutTTL is whole, but for the TTL.
func withoutTTL(r record.Record) string {
	r.TTL = 0
	return whole(r)
}

// dataAlone is whole, but for both.
func dataAlone(r record.Record) string {
	r.TTL = 0
	return withoutSerial(r)
}
