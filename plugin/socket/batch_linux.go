package socket

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	// BatchSize is the most datagrams that one call moves.
	BatchSize     = 64
	usualReplyLen = 1232
)

// mmsghdr is the kernel's struct of that name. Go pads it as C does.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

type slot struct {
	control [16]uint64 // room for the packet info of both families, aligned
	address unix.RawSockaddrInet6
	in, out unix.Iovec
	reply   []byte
	packet  [MaxUDPQuery]byte
}

// Batch moves many datagrams in one system call. It makes the calls itself, as
// the ReadBatch of x/net allocates an address for each packet.
type Batch struct {
	conn     syscall.RawConn
	received [BatchSize]mmsghdr
	replies  [BatchSize]mmsghdr
	slots    [BatchSize]slot
	queued   int
}

// NewBatch returns errors.ErrUnsupported where the system lacks the calls.
func NewBatch(socket *net.UDPConn) (*Batch, error) {
	conn, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	// A sandbox may lack the calls. With no socket, a working one says EBADF.
	for _, call := range []uintptr{unix.SYS_RECVMMSG, unix.SYS_SENDMMSG} {
		if _, errno := mmsg(call, ^uintptr(0), make([]mmsghdr, 1)); errno == unix.ENOSYS || errno == unix.EPERM {
			return nil, errors.ErrUnsupported
		}
	}
	// On a wildcard bind, a reply must name the address that was asked.
	if local, ok := socket.LocalAddr().(*net.UDPAddr); ok && local.IP.IsUnspecified() {
		if ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true) != nil {
			err = ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true)
		}
	}
	b := &Batch{conn: conn}
	for i := range b.slots {
		s, header := &b.slots[i], &b.received[i]
		s.in.Base, s.reply = &s.packet[0], make([]byte, 0, usualReplyLen)
		s.in.SetLen(len(s.packet))
		header.Name, header.Control, header.Iov = (*byte)(unsafe.Pointer(&s.address)), (*byte)(unsafe.Pointer(&s.control)), &s.in
		header.SetIovlen(1)
	}
	b.rearm(BatchSize)
	return b, err
}

// rearm restores the lengths that the kernel has overwritten.
func (b *Batch) rearm(count int) {
	for i := range count {
		b.received[i].Namelen = unix.SizeofSockaddrInet6
		b.received[i].SetControllen(int(unsafe.Sizeof(b.slots[i].control)))
	}
}

// mmsg never blocks, so it need not tell the scheduler.
func mmsg(call, fd uintptr, headers []mmsghdr) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}

// Serve hands each batch to sift and sends the replies that it queued, until sift says to stop.
func (b *Batch) Serve(sift func(count int) bool) error {
	var failure error
	b.rearm(BatchSize)
	err := b.conn.Read(func(fd uintptr) (done bool) {
		for {
			count, errno := mmsg(unix.SYS_RECVMMSG, fd, b.received[:])
			switch errno {
			case 0:
			case unix.EAGAIN:
				return false
			case unix.EINTR:
				continue
			default:
				failure = os.NewSyscallError("recvmmsg", errno)
				return true
			}
			goOn := sift(count)
			if b.flush(fd); !goOn {
				return true
			}
			// A lone packet has emptied the socket, and the next will wake us. After
			// several, more have likely come, and asking costs less than waiting.
			if b.rearm(count); count == 1 {
				return false
			}
		}
	})
	return cmp.Or(err, failure)
}

func (b *Batch) flush(fd uintptr) {
	for pending := b.replies[:b.queued]; len(pending) > 0; {
		sent, errno := mmsg(unix.SYS_SENDMMSG, fd, pending)
		if errno == unix.EAGAIN {
			sent, errno = b.sendWhenWritable(pending)
		}
		if errno != 0 {
			sent = 1 // this client cannot be reached; the others may
		}
		pending = pending[sent:]
	}
	b.queued = 0
}

func (b *Batch) sendWhenWritable(pending []mmsghdr) (sent int, errno syscall.Errno) {
	_ = b.conn.Write(func(fd uintptr) bool { // if the socket is closed, errno stays as it is
		sent, errno = mmsg(unix.SYS_SENDMMSG, fd, pending)
		return errno != unix.EAGAIN
	})
	if errno == 0 && sent == 0 {
		errno = unix.EBADF
	}
	return sent, errno
}

// Packet returns a datagram of the batch, which lasts until the next is read.
func (b *Batch) Packet(i int) []byte { return b.slots[i].packet[:b.received[i].length] }

// Client returns the sender of packet i.
func (b *Batch) Client(i int) netip.AddrPort {
	raw := &b.slots[i].address
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&raw.Port))[:])
	if raw.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(raw.Addr), port)
}

// Sender is a client, and the control message that makes a reply come from the address that it asked.
type Sender struct {
	*net.UDPAddr
	Control []byte
}

// Sender is Client for a reply that will be sent outside the batch.
func (b *Batch) Sender(i int) Sender {
	addr := net.UDPAddrFromAddrPort(b.Client(i))
	if raw := &b.slots[i].address; raw.Family == unix.AF_INET6 && raw.Scope_id != 0 {
		addr.Zone = strconv.FormatUint(uint64(raw.Scope_id), 10)
	}
	return Sender{addr, bytes.Clone(b.replyControl(i))}
}

// replyControl turns a packet's info into its reply's: the same address, and any interface that the routes choose.
func (b *Batch) replyControl(i int) []byte {
	control := unsafe.Slice((*byte)(unsafe.Pointer(&b.slots[i].control)), b.received[i].Controllen)
	for rest := control; len(rest) >= unix.SizeofCmsghdr; {
		header, data, remainder, err := unix.ParseOneSocketControlMessage(rest)
		switch {
		case err != nil:
			return nil
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO:
			(*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0])).Ifindex = 0
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO:
			if info := (*unix.Inet6Pktinfo)(unsafe.Pointer(&data[0])); !netip.AddrFrom16(info.Addr).IsLinkLocalUnicast() {
				info.Ifindex = 0
			}
		}
		rest = remainder
	}
	return control
}

// ReplyBuffer returns memory for the next reply.
func (b *Batch) ReplyBuffer() []byte { return b.slots[b.queued].reply }

// QueueReply takes a reply that was written in ReplyBuffer, for the sender of packet i.
func (b *Batch) QueueReply(i int, reply []byte) {
	s, header := &b.slots[b.queued], &b.replies[b.queued]
	s.reply, s.out.Base = reply, &reply[0]
	s.out.SetLen(len(reply))
	header.Msghdr = b.received[i].Msghdr
	header.Iov, header.Flags = &s.out, 0
	header.SetControllen(len(b.replyControl(i)))
	b.queued++
}
