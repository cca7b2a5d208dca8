//go:build !linux

package listener

import (
	"errors"
	"net"

	"github.com/miekg/dns"
)

func (*server) serveInBatches(*dns.Server, net.PacketConn) error { return errors.ErrUnsupported }
