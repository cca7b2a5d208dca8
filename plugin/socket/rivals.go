package socket

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// CoreDNS binds with SO_REUSEPORT, so a second server of the same user gets the address too, and a share of the queries.
// This file finds such a server in Linux's tables of sockets. A trial bind would take queries, and could not tell our
// own sockets from another's.

// Endpoint is where a socket listens.
type Endpoint struct {
	// Network is "udp" or "tcp".
	Network string
	Address netip.AddrPort
}

// overlaps takes [::] for both families, as it is in Go.
func (e Endpoint) overlaps(other Endpoint) bool {
	covers := func(a, b netip.Addr) bool { return a == b || a.IsUnspecified() && (a.Is6() || b.Is4()) }
	a, b := e.Address.Addr(), other.Address.Addr()
	return e.Network == other.Network && e.Address.Port() == other.Address.Port() && (covers(a, b) || covers(b, a))
}

// Rivalry is an endpoint of ours, and the address at which another process takes some of what is sent to it, or the reverse.
type Rivalry struct{ Ours, Theirs netip.AddrPort }

// Rivalries returns one for each socket of another process that could share an endpoint. It finds none without Linux's /proc.
func Rivalries(ours []Endpoint) []Rivalry {
	return rivalries(os.DirFS("/proc/self"), os.Geteuid(), ours)
}

func rivalries(proc fs.FS, user int, ours []Endpoint) (found []Rivalry) {
	listening := slices.Concat(readTable(proc, "udp"), readTable(proc, "udp6"), readTable(proc, "tcp"), readTable(proc, "tcp6"))
	own, err := ownSockets(proc)
	if err != nil {
		return nil
	}
	for _, e := range ours {
		for _, s := range listening {
			// Another user's socket is never shared: the bind fails with an error of its own.
			if s.user == strconv.Itoa(user) && !own["socket:["+s.inode+"]"] && e.overlaps(s.Endpoint) {
				found = append(found, Rivalry{e.Address, s.Address})
			}
		}
	}
	return found
}

// ownSockets returns what the process's descriptors lead to.
func ownSockets(proc fs.FS) (map[string]bool, error) {
	descriptors, err := fs.ReadDir(proc, "fd")
	own := map[string]bool{}
	for _, descriptor := range descriptors {
		if target, err := fs.ReadLink(proc, "fd/"+descriptor.Name()); err == nil { // or it has been closed since
			own[target] = true
		}
	}
	return own, err
}

// tableRow is a socket that waits for any client.
type tableRow struct {
	Endpoint
	user, inode string
}

// readTable returns nothing for a table that cannot be read, as on a machine without IPv6.
func readTable(proc fs.FS, name string) (rows []tableRow) {
	const addressField, stateField, userField, inodeField = 1, 3, 7, 9
	const tcpListens, udpIsUnconnected = "0A", "07"
	file, err := proc.Open("net/" + name)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }() // it was only read
	network := strings.TrimSuffix(name, "6")
	for lines := bufio.NewScanner(file); lines.Scan(); {
		fields := strings.Fields(lines.Text())
		if len(fields) <= inodeField {
			continue
		}
		address, ok := parseTableAddress(fields[addressField])
		switch state := fields[stateField]; {
		case !ok: // the heading
		case network == "tcp" && state != tcpListens: // the connections, which may be many, come after the listeners
			return rows
		case network == "tcp" || state == udpIsUnconnected:
			rows = append(rows, tableRow{Endpoint{network, address}, fields[userField], fields[inodeField]})
		}
	}
	return rows
}

// parseTableAddress reads ADDRESS:PORT in hexadecimal, where the address is printed as 32-bit words of the machine's byte order.
func parseTableAddress(text string) (address netip.AddrPort, ok bool) {
	hostText, portText, _ := strings.Cut(text, ":")
	words, hostErr := hex.DecodeString(hostText)
	port, portErr := strconv.ParseUint(portText, 16, 16)
	for i := 0; i+4 <= len(words); i += 4 {
		binary.NativeEndian.PutUint32(words[i:], binary.BigEndian.Uint32(words[i:]))
	}
	host, ok := netip.AddrFromSlice(words)
	return netip.AddrPortFrom(host.Unmap(), uint16(port)), ok && hostErr == nil && portErr == nil
}
