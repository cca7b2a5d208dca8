package legacy

import (
	"context"
	"errors"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

const ednsSize = 1232

var errLostPlace = errors.New("the server does not go on with its listing; it has restarted, " +
	"or several servers share its address and no cookie_secret")

// listing asks a server for references, page after page, and notes what it has not got.
type listing struct {
	client *Client
	// records counts those that have come. hasAsked is set once the server has told of its zones.
	records  int
	hasAsked bool

	isTruncated     bool
	unsearched      int
	unsearchedZones []string
}

// ask returns the records that point at the name, address or network in a record's data.
func (l *listing) ask(ctx context.Context, about record.Record) (records []record.Record, err error) {
	client, asked := *l.client, wire.ReferencesQuery{WantsZones: !l.hasAsked}
	seen := map[string]bool{}
	for !l.isFull() {
		reply, told, err := askForPage(ctx, &client, about, asked)
		if asked.Cursor != nil && lacksExtension(err) {
			return nil, errLostPlace
		}
		if err != nil {
			return nil, err
		}
		l.noteZones(reply, told)
		for _, rr := range reply.Answer {
			r, err := record.FromRR(rr)
			if err != nil {
				return nil, err
			}
			records, l.records = append(records, r), l.records+1
		}
		isStuck := seen[string(told.Cursor)] // as on a record that fits no message
		l.isTruncated = l.isTruncated || isStuck || reply.Truncated && len(told.Cursor) == 0
		if len(told.Cursor) == 0 || isStuck {
			return records, nil
		}
		seen[string(told.Cursor)] = true
		client.TCP, asked = true, wire.ReferencesQuery{Cursor: told.Cursor}
	}
	l.isTruncated = true
	return records, nil
}

func (l *listing) isFull() bool { return l.client.Limit > 0 && l.records >= l.client.Limit }

func askForPage(
	ctx context.Context, client *Client, about record.Record, asked wire.ReferencesQuery,
) (*dns.Msg, wire.ReferencesReply, error) {
	query := NewInverse(about.RR())
	query.SetEdns0(ednsSize, false).IsEdns0().Option = []dns.EDNS0{asked.Option()}
	reply, err := client.ask(ctx, query)
	if err != nil {
		return nil, wire.ReferencesReply{}, err
	}
	option, isThere := wire.ReferencesOption(reply)
	if !isThere {
		return nil, wire.ReferencesReply{}, ErrNoReferences
	}
	return reply, wire.ReadReferencesReply(option), nil
}

func (l *listing) noteZones(reply *dns.Msg, told wire.ReferencesReply) {
	l.hasAsked, l.unsearched = true, max(l.unsearched, int(told.Unsearched))
	for _, rr := range reply.Ns {
		if rr.Header().Rrtype == dns.TypeNULL {
			l.unsearchedZones = append(l.unsearchedZones, rr.Header().Name)
		}
	}
}
