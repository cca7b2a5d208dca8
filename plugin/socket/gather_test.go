package socket

import (
	"bytes"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// recordingConn keeps what each call has written.
type recordingConn struct {
	net.Conn
	remote *net.TCPAddr
	writes [][]byte
}

func (c *recordingConn) RemoteAddr() net.Addr           { return c.remote }
func (*recordingConn) SetWriteDeadline(time.Time) error { return nil }
func (*recordingConn) Close() error                     { return nil }

func (c *recordingConn) Write(data []byte) (int, error) {
	c.writes = append(c.writes, bytes.Clone(data))
	return len(data), nil
}

func TestAConnectionIsFoundByItsOwnAddressAlone(t *testing.T) {
	clients := NewClients(nil, nil)
	// A proxy may give two connections equal addresses.
	first := clients.admit(&recordingConn{remote: &net.TCPAddr{Port: 1}})
	second := clients.admit(&recordingConn{remote: &net.TCPAddr{Port: 1}})
	if clients.Find(first.RemoteAddr()) != first || clients.Find(second.RemoteAddr()) != second {
		t.Error("another connection is found")
	}
	testkit.Check(t, first.Close())
	if clients.Find(first.RemoteAddr()) != nil || clients.Find(&net.TCPAddr{Port: 1}) != nil {
		t.Error("a closed or unknown connection is found")
	}
}

func TestAHandlerOfMiekgDNSFindsItsConnection(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	clients, found := NewClients(nil, nil), make(chan *Conn, 1)
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, _ *dns.Msg) { found <- clients.Find(w.RemoteAddr()) })
	server := &dns.Server{Listener: clients.Listener(inner), Handler: handler}
	go func() { _ = server.ActivateAndServe() }() // it ends with the listener
	defer inner.Close()

	client, err := dns.Dial("tcp", inner.Addr().String())
	testkit.Check(t, err)
	defer client.Close()
	testkit.Check(t, client.WriteMsg(testkit.Query("example SOA")))
	if <-found == nil {
		t.Error("no connection is found, so transfers would not be gathered")
	}
}

func TestGatheredWritesGoOutTogetherAndInOrder(t *testing.T) {
	inner := new(recordingConn)
	conn := NewClients(nil, nil).admit(inner)
	var want []byte
	write := func(fill byte) {
		data := bytes.Repeat([]byte{fill}, gatherLen/4)
		_, err := conn.Write(data)
		testkit.Check(t, err)
		want = append(want, data...)
	}
	conn.Gather()
	for fill := range byte(10) {
		write(fill)
	}
	if len(inner.writes) != 2 {
		t.Errorf("ten quarters have gone in %d writes", len(inner.writes))
	}
	testkit.Check(t, conn.Flush())
	write(10)
	if len(inner.writes) != 4 || !bytes.Equal(bytes.Join(inner.writes, nil), want) {
		t.Errorf("after %d writes, the client has other data", len(inner.writes))
	}
}
