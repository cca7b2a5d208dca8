package xfr

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
	"github.com/authority/authority/plugin/socket"
)

// transfer cuts records into messages.
type transfer struct {
	slots    *Slots
	client   transferClient
	query    *dns.Msg
	question wire.Question
	send     func(packet []byte) error
	// raw is nil if the messages go through the plugins.
	raw     *listener.Stream
	limit   int
	udpSize uint16
	// streams is false if all must go in one message.
	streams, oneAnswer bool
	// options go in the first message alone.
	options []byte

	writer                     wire.Writer
	buf                        []byte
	messages, records, waiting int
}

func (s *Sender) newTransfer(
	ctx context.Context, w dns.ResponseWriter, query *dns.Msg, e *zonedb.Entry, path listener.TransferPath,
) *transfer {
	client, asked := socket.ClientOf(w), query.Question[0]
	t := &transfer{slots: s.slots, client: transferClientAt(client), query: query, udpSize: s.stage.UDPSize}
	t.streams = path.Streams
	t.oneAnswer = path.Streams && e.Policy.OneAnswer.Contains(client)
	t.question = wire.Question{Name: dnsname.MustParse(asked.Name), Type: asked.Qtype, Class: e.Class}
	if wire.AsksForExpire(query) {
		t.options = wire.ExpireOption(s.secondsLeft(e))
	}
	if path.Raw != nil {
		t.raw, t.send = path.Raw, path.Raw.Send
		t.limit = dns.MaxMsgSize - wire.OPTLen - len(t.options) - path.Raw.Room()
		return t
	}
	t.limit = answer.SizeLimit(ctx, s.stage, w, query)
	t.send = func(packet []byte) error {
		parsed, err := wire.Parse(packet)
		if err != nil {
			return err
		}
		m := answer.NewResponse(query, dns.RcodeSuccess)
		for _, r := range parsed.Answer {
			m.Answer = r.AppendToReply(m.Answer, r.Owner.String(), 0)
		}
		if m.Authoritative, m.Compress = true, true; m.Len() > t.limit {
			return errOneMessage
		}
		_, err = answer.Send(w, query, m, s.ExpireOptions(query, e)...)
		w.TsigTimersOnly(t.streams)
		return err
	}
	return t
}

var errOneMessage = errors.New("it does not fit in the one message that this way to the client carries; " +
	"ask over plain TCP or TLS")

func (t *transfer) write(ctx context.Context, records iter.Seq[record.Record]) error {
	t.start()
	for r := range records {
		// A message ends where compression does, as names beyond cannot be pointed at.
		isDue := t.waiting > 0 && t.streams && (t.oneAnswer || !t.writer.Compresses())
		if isDue || !t.writer.Record(wire.Answer, r) {
			if !t.streams {
				return errOneMessage
			}
			if t.messages == 0 {
				release, err := t.slots.take(ctx, t.client)
				if err != nil {
					return err
				}
				defer release()
			}
			if err := t.endMessage(); err != nil {
				return err
			}
			if !t.writer.Record(wire.Answer, r) {
				return fmt.Errorf("a %s record of %s is too large for a message", record.TypeString(r.Type), r.Owner)
			}
		}
		t.records, t.waiting = t.records+1, t.waiting+1
	}
	if err := t.endMessage(); err != nil || t.raw == nil {
		return err
	}
	return t.raw.Flush()
}

func (t *transfer) start() {
	t.writer.Reset(t.buf, t.limit)
	t.writer.Question(t.question)
	t.waiting = 0
}

// endMessage sends the records so far. Each message has an OPT record if the query had (RFC 9103 6.3.4).
func (t *transfer) endMessage() error {
	if opt := t.query.IsEdns0(); opt != nil {
		t.writer.OPT(t.udpSize, opt.Do(), t.options...)
		t.options = nil
	}
	flags := wire.QR | wire.AA
	if t.query.RecursionDesired {
		flags |= wire.RD
	}
	t.buf = t.writer.Finish(t.query.Id, flags)
	if err := t.send(t.buf); err != nil {
		return err
	}
	t.messages++
	t.start()
	return nil
}
