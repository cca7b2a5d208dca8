package socket

import "net"

// MaxUDPQuery is the most that a datagram holds. An update may fill one.
const MaxUDPQuery = 1<<16 - 1

// EnlargeBuffer lets a UDP socket's queries wait out a pause of a tenth of a second or so. The system may grant less.
func EnlargeBuffer(conn net.PacketConn) {
	if socket, ok := conn.(*net.UDPConn); ok {
		_ = socket.SetReadBuffer(1 << 20) // the default works too
	}
}
