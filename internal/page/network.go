package page

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/legacy"
)

const (
	// mostMapped bounds the records that a map is drawn from. mostQueries bounds the work among those that the viewer
	// may not see, as a reply may then be empty.
	mostMapped, mostQueries = 10_000, 48
	// A network with up to finestBits for its hosts has a cell for each address.
	finestBits = 10
	// mostNames bounds those that are shown for one address.
	mostNames = 5
)

// networkMap shows which parts of a network are in use.
type networkMap struct {
	// Wider is not valid for the network of all addresses.
	Network, Wider netip.Prefix
	// Used counts addresses. If IsPartial is set there are more, so none is known to be free.
	Used      int
	IsPartial bool
	// Unsearched counts zones.
	Unsearched int
	// CellBits is the length of each cell's prefix, or zero if a cell is one address.
	CellBits int
	Cells    []cell
	Rows     []addressRow
}

// cell is an address or a smaller network, which Target names. Detail is its name, or the number of its used addresses.
type cell struct {
	Target, Label, State, Detail, Title string
}

// addressRow is an address with its names, or else a free range.
type addressRow struct {
	First, Last netip.Addr
	Names       []string
	MoreNames   int
}

// networkAround returns the one that hosts commonly share.
func networkAround(address netip.Addr) netip.Prefix {
	if address.Is4() {
		return netip.PrefixFrom(address, 24).Masked()
	}
	return netip.PrefixFrom(address, 64).Masked()
}

func (s *searcher) searchNetwork(prefix netip.Prefix) {
	queries := 0
	ctx := transport.InProcess(s.ctx, func(query []byte) []byte {
		if queries++; queries > mostQueries {
			return nil
		}
		return s.server(query)
	})
	s.client.Limit = mostMapped
	network, err := s.client.Network(ctx, prefix)
	if queries > mostQueries {
		network = legacy.Network{Prefix: prefix, Truncated: true}
	} else if err != nil {
		s.noteFailure("The network", "inverse", err)
		return
	}
	s.Map = drawNetwork(network)
	if len(network.Used) > 1<<finestBits {
		s.note("The list has only the first addresses. Choose a cell of the map for others.")
	}
}

func drawNetwork(network legacy.Network) *networkMap {
	prefix := network.Prefix
	m := &networkMap{Network: prefix, Used: len(network.Used), IsPartial: network.Truncated, Unsearched: network.Unsearched}
	m.Rows = rowsOf(network)
	if prefix.Bits() > 0 {
		m.Wider = netip.PrefixFrom(prefix.Addr(), (prefix.Bits()-1)/8*8).Masked()
	}
	if prefix.Addr().BitLen()-prefix.Bits() > finestBits {
		m.CellBits = prefix.Bits()/8*8 + 8
	}
	bits, rest := cmp.Or(m.CellBits, prefix.Addr().BitLen()), network.Used
	for number := range 1 << (bits - prefix.Bits()) {
		part, inPart := partOf(prefix, bits, number), 0
		for inPart < len(rest) && part.Contains(rest[inPart].Address) {
			inPart++
		}
		m.Cells = append(m.Cells, m.cellOf(part, rest[:inPart]))
		rest = rest[inPart:]
	}
	return m
}

// partOf returns one of a network's parts, whose prefixes end with a whole octet.
func partOf(network netip.Prefix, bits, number int) netip.Prefix {
	octets := network.Addr().AsSlice()
	for at := bits/8 - 1; number > 0; at, number = at-1, number>>8 {
		octets[at] |= byte(number)
	}
	first, _ := netip.AddrFromSlice(octets)
	return netip.PrefixFrom(first, bits)
}

func (m *networkMap) cellOf(part netip.Prefix, used []legacy.UsedAddress) cell {
	octet := part.Addr().AsSlice()[part.Bits()/8-1]
	c := cell{Target: part.String(), Label: strconv.Itoa(int(octet)), State: "used"}
	if part.IsSingleIP() {
		c.Target = part.Addr().String()
	}
	if part.Addr().Is6() {
		c.Label = fmt.Sprintf("%02x", octet)
	}
	switch {
	case len(used) == 0 && m.IsPartial:
		c.State, c.Title = "unknown", "not known"
	case len(used) == 0:
		c.State, c.Title = "free", "free"
	case part.IsSingleIP():
		names := used[0].Names
		c.Detail, _, _ = strings.Cut(names[0], ".")
		if len(names) > 1 {
			c.Detail += " +" + count(len(names)-1)
		}
		c.Title = strings.Join(names[:min(len(names), mostNames)], " ")
	case m.IsPartial:
		c.Detail = count(len(used)) + "+"
		c.Title = c.Detail + " used"
	default:
		c.Detail = count(len(used))
		c.Title = c.Detail + " used"
	}
	return c
}

// rowsOf returns the first used addresses, with the free ranges between them.
func rowsOf(network legacy.Network) (rows []addressRow) {
	var free []legacy.AddressRange
	if !network.Truncated {
		free = network.Free()
	}
	for i, used := range network.Used {
		if i == 1<<finestBits {
			return rows
		}
		if len(free) > 0 && free[0].First.Less(used.Address) {
			rows = append(rows, addressRow{First: free[0].First, Last: free[0].Last})
			free = free[1:]
		}
		names := used.Names[:min(len(used.Names), mostNames)]
		rows = append(rows, addressRow{First: used.Address, Names: names, MoreNames: len(used.Names) - len(names)})
	}
	for _, last := range free {
		rows = append(rows, addressRow{First: last.First, Last: last.Last})
	}
	return rows
}
