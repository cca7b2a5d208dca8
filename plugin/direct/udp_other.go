//go:build !linux

package direct

import (
	"context"
	"errors"
	"net"

	"github.com/miekg/dns"
)

// ServeUDP needs the system calls of Linux.
func (*Server) ServeUDP(*dns.Server, net.PacketConn, func(func(context.Context))) error {
	return errors.ErrUnsupported
}
