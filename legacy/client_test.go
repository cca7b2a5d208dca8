package legacy_test

import (
	"context"
	"errors"
	"net"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/legacy"
)

// echoServer answers with each query itself, as a server that knows no extension and has no match would.
func echoServer(t *testing.T, answers func() bool) *legacy.Client {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	go func() {
		buf := make([]byte, dns.MinMsgSize)
		for n, from, err := conn.ReadFrom(buf); err == nil; n, from, err = conn.ReadFrom(buf) {
			buf[2], buf[11] = buf[2]|0x80, 0
			if answers() {
				_, _ = conn.WriteTo(buf[:n], from)
			}
		}
	}()
	return &legacy.Client{Server: conn.LocalAddr().String()}
}

func TestReferencesAreNotTakenFromAPlainInverseReply(t *testing.T) {
	client := echoServer(t, func() bool { return true })
	if _, err := client.References(t.Context(), "host.example", dns.ClassINET); !errors.Is(err, legacy.ErrNoReferences) {
		t.Errorf("got %v", err)
	}
}

func TestAQueryEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	client := echoServer(t, func() bool { cancel(); return false })
	if _, err := client.RouteMail(ctx, "a@example.org"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
