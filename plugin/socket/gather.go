package socket

import "net"

// gatherLen is how much a connection gathers for one system call. A call costs about as much as packing a whole message.
const gatherLen = 128 << 10

// Find returns the open connection whose RemoteAddr has returned this very value, or nil.
// A handler has no other way to its connection, as miekg/dns does not hand that out.
func (c *Clients) Find(remote net.Addr) *Conn {
	wanted, ok := remote.(*net.TCPAddr)
	if !ok {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for place := c.open.Back(); place != nil; place = place.Prev() {
		if conn := place.Value.(*Conn); conn.remote.Load() == wanted {
			return conn
		}
	}
	return nil
}

// RemoteAddr notes the address for Find. Asking for it any earlier would wait for a header of the PROXY protocol.
func (c *Conn) RemoteAddr() net.Addr {
	remote := c.Conn.RemoteAddr()
	if address, ok := remote.(*net.TCPAddr); ok {
		c.remote.Store(address)
	}
	return remote
}

// Gather has Write hold data back until there is much of it, or Flush is called.
// Meanwhile no other goroutine may write.
func (c *Conn) Gather() { c.isGathering = true }

// Flush writes what has been held back, and ends the gathering.
func (c *Conn) Flush() error {
	err := c.writeGathered()
	c.isGathering, c.gathered = false, nil
	return err
}

func (c *Conn) gather(data []byte) (int, error) {
	c.gathered = append(c.gathered, data...)
	if len(c.gathered) < gatherLen {
		return len(data), nil
	}
	if err := c.writeGathered(); err != nil {
		return 0, err
	}
	return len(data), nil
}

func (c *Conn) writeGathered() error {
	if len(c.gathered) == 0 {
		return nil
	}
	_, err := c.WriteWithin(writePatience, c.gathered)
	c.gathered = c.gathered[:0]
	return err
}
