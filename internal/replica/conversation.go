package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

const (
	serialTimeout = 2 * time.Second
	tsigFudge     = 300
)

// Key is a TSIG key, with its secret in base64.
type Key struct{ Name, Algorithm, Secret string }

// conversation is one query with the checks on its replies.
type conversation struct {
	key      *Key
	question wire.Question
	id       uint16
	packet   []byte
	// mac is that of the last message, which the next one's covers (RFC 8945 5.3.1).
	mac     string
	replies int
}

func (c *Config) converse(qtype uint16, authority ...dns.RR) (*conversation, error) {
	m := new(dns.Msg).SetQuestion(c.Origin.String(), qtype)
	m.RecursionDesired, m.Ns = false, authority
	v := &conversation{key: c.Key, id: m.Id, question: wire.Question{Name: c.Origin, Type: qtype, Class: dns.ClassINET}}
	var err error
	if c.Key == nil {
		v.packet, err = m.Pack()
	} else {
		v.packet, v.mac, err = dns.TsigGenerate(m.SetTsig(c.Key.Name, c.Key.Algorithm, tsigFudge, time.Now().Unix()), c.Key.Secret, "", false)
	}
	return v, err
}

// accept checks the next reply. It may change the packet.
func (v *conversation) accept(m *wire.Message, packet []byte) error {
	// Only the first message of a transfer must repeat the question (RFC 5936 2.2.1).
	switch asked := m.Answers(v.question) || v.replies > 0 && len(m.Questions) == 0; {
	case m.ID != v.id || m.Flags&wire.QR == 0:
		return transport.ErrMismatch
	case m.Rcode() == dns.RcodeNotAuth && v.key != nil:
		return errors.New("it answered NOTAUTH; check the key's name, algorithm and secret, and both clocks")
	case m.Rcode() != dns.RcodeSuccess:
		return fmt.Errorf("it answered %s", cmp.Or(dns.RcodeToString[m.Rcode()], "with an unknown code"))
	case !asked || m.Flags.Opcode() != dns.OpcodeQuery:
		return transport.ErrMismatch
	case m.Flags&wire.TC != 0:
		return errors.New("the reply is truncated")
	}
	v.replies++
	if v.key == nil {
		return nil
	}
	return v.verify(m, packet)
}

func (v *conversation) verify(m *wire.Message, packet []byte) error {
	var signature *dns.TSIG
	if len(m.Additional) > 0 {
		signature, _ = m.Additional[len(m.Additional)-1].RR().(*dns.TSIG)
	}
	if signature == nil || !strings.EqualFold(signature.Hdr.Name, v.key.Name) || !strings.EqualFold(signature.Algorithm, v.key.Algorithm) {
		return fmt.Errorf("message %d is not signed with the key %s", v.replies, v.key.Name)
	}
	if err := dns.TsigVerify(packet, v.key.Secret, v.mac, v.replies > 1); err != nil {
		return fmt.Errorf("message %d is wrongly signed: %w", v.replies, err)
	}
	v.mac = signature.MAC
	return nil
}

func (c *Config) askSerial(ctx context.Context, primary netip.AddrPort) (uint32, error) {
	if err := checkSlots.take(ctx); err != nil {
		return 0, err
	}
	defer checkSlots.release()
	if serial, err := c.askSerialOver(ctx, "udp", primary); err == nil {
		return serial, nil
	}
	return c.askSerialOver(ctx, "tcp", primary)
}

func (c *Config) askSerialOver(ctx context.Context, network string, primary netip.AddrPort) (uint32, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, serialTimeout, errors.New("no reply to the SOA query"))
	defer cancel()
	v, err := c.converse(dns.TypeSOA)
	if err != nil {
		return 0, err
	}
	var packet []byte
	m, err := transport.Ask(ctx, network, primary.String(), v.packet, func(_ *wire.Message, reply []byte) bool {
		packet = bytes.Clone(reply)
		return true
	})
	if err == nil {
		err = v.accept(m, packet)
	}
	if err != nil {
		return 0, err
	}
	if i := slices.IndexFunc(m.Answer, c.isOwnSOA); i >= 0 && m.Flags&wire.AA != 0 {
		return m.Answer[i].SOA().Serial, nil
	}
	return 0, errors.New("it is no authority for the zone")
}

func (c *Config) isOwnSOA(r record.Record) bool {
	return r.Type == dns.TypeSOA && r.Class == dns.ClassINET && r.Owner.Equal(c.Origin) && r.Check() == nil
}
