package servertest

import (
	"net"
	"slices"

	"github.com/miekg/dns"
)

// Writer is a dns.ResponseWriter that keeps what is written to it.
type Writer struct {
	// Local and Remote are both *net.UDPAddr, or both *net.TCPAddr.
	Local, Remote net.Addr
	Packets       [][]byte
	// IsClosed is set if the server has hung up.
	IsClosed bool
}

// LocalAddr implements dns.ResponseWriter.
func (w *Writer) LocalAddr() net.Addr { return w.Local }

// RemoteAddr implements dns.ResponseWriter.
func (w *Writer) RemoteAddr() net.Addr { return w.Remote }

// WriteMsg implements dns.ResponseWriter.
func (w *Writer) WriteMsg(m *dns.Msg) error {
	packet, err := m.Pack()
	if err == nil {
		w.Packets = append(w.Packets, packet)
	}
	return err
}

// Write implements dns.ResponseWriter.
func (w *Writer) Write(packet []byte) (int, error) {
	w.Packets = append(w.Packets, slices.Clone(packet))
	return len(packet), nil
}

// Close implements dns.ResponseWriter.
func (w *Writer) Close() error {
	w.IsClosed = true
	return nil
}

// TsigStatus implements dns.ResponseWriter. The listener checks signatures itself.
func (*Writer) TsigStatus() error { return nil }

// TsigTimersOnly implements dns.ResponseWriter.
func (*Writer) TsigTimersOnly(bool) {}

// Hijack implements dns.ResponseWriter.
func (*Writer) Hijack() {}
