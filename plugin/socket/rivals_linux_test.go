package socket

import (
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"testing"
	"testing/fstest"

	"github.com/authority/authority/internal/testkit"
)

// asAnotherProcess has the kernel's tables of this moment, but none of our descriptors.
func asAnotherProcess(t *testing.T) fs.FS {
	proc := fstest.MapFS{"fd": {Mode: fs.ModeDir}}
	for _, name := range []string{"net/udp", "net/udp6", "net/tcp", "net/tcp6"} {
		proc[name] = &fstest.MapFile{Data: []byte(testkit.ReadFile(t, "/proc/self/"+name))}
	}
	return proc
}

func TestARivalIsAnotherProcessAtAnAddressThatOverlaps(t *testing.T) {
	for _, c := range []struct {
		network, theirs string
		shares          map[string]bool
	}{
		{"tcp4", "127.0.0.2", map[string]bool{"127.0.0.2": true, "::": true, "127.0.0.1": false, "::1": false}},
		{"tcp4", "0.0.0.0", map[string]bool{"127.0.0.2": true, "::": true, "::1": false}},
		{"tcp6", "::1", map[string]bool{"::1": true, "::": true, "127.0.0.1": false}},
		{"tcp", "::", map[string]bool{"::1": true, "::": true, "127.0.0.1": true}},
	} {
		port := uint16(testkit.Port(t))
		theirs := netip.AddrPortFrom(netip.MustParseAddr(c.theirs), port)
		l, err := net.Listen(c.network, theirs.String())
		testkit.Check(t, err)
		defer l.Close()
		proc := asAnotherProcess(t)
		for host, shares := range c.shares {
			ours := netip.AddrPortFrom(netip.MustParseAddr(host), port)
			endpoints := []Endpoint{{"tcp", ours}, {"udp", ours}}
			var want []Rivalry
			if shares {
				want = []Rivalry{{ours, theirs}}
			}
			if got := rivalries(proc, os.Geteuid(), endpoints); fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("%s beside %s: got %v", ours, theirs, got)
			}
			if Rivalries(endpoints) != nil || rivalries(proc, os.Geteuid()+1, endpoints) != nil {
				t.Errorf("%s beside %s: our own socket or another user's is a rival", ours, theirs)
			}
		}
	}
}

func TestAUDPClientIsNoRival(t *testing.T) {
	server, err := net.ListenPacket("udp", fmt.Sprint("[::1]:", testkit.Port(t)))
	testkit.Check(t, err)
	defer server.Close()
	client, err := net.Dial("udp", server.LocalAddr().String())
	testkit.Check(t, err)
	defer client.Close()
	isRival := func(address net.Addr) bool {
		ours := []Endpoint{{"udp", netip.MustParseAddrPort(address.String())}}
		return rivalries(asAnotherProcess(t), os.Geteuid(), ours) != nil
	}
	// The kernel may skip a row of this table if another socket is closed while it is read.
	testkit.Eventually(t, "the server is found", func() bool { return isRival(server.LocalAddr()) })
	if isRival(client.LocalAddr()) {
		t.Error("the client is a rival")
	}
}
