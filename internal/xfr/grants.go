package xfr

import (
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/dnsname"
)

// grants is one stanza's allow_transfer lines, indexed so that a request need not go through them.
// Each map has the numbers of the lines, in rising order. A part that a line leaves out is zero in its keys.
type grants struct {
	byZone    map[keyAndZone][]int
	byNetwork map[keyAndNetwork][]int
	// lengths are those of the networks, each once.
	lengths []int
}

type keyAndZone struct{ key, zone string }

type keyAndNetwork struct {
	key     string
	network netip.Prefix
}

func newGrants(lines []config.TransferGrant) *grants {
	g := &grants{byZone: map[keyAndZone][]int{}, byNetwork: map[keyAndNetwork][]int{}}
	for number, line := range lines {
		for _, zone := range orZero(line.Zones) {
			at := keyAndZone{line.Key, zone.Key()}
			g.byZone[at] = append(g.byZone[at], number)
		}
		for _, network := range orZero(line.Networks) {
			at := keyAndNetwork{line.Key, network}
			g.byNetwork[at] = append(g.byNetwork[at], number)
			if network.IsValid() && !slices.Contains(g.lengths, network.Bits()) {
				g.lengths = append(g.lengths, network.Bits())
			}
		}
	}
	return g
}

// orZero gives a list that is empty the zero value.
func orZero[T dnsname.Name | netip.Prefix](list []T) []T {
	if len(list) == 0 {
		return make([]T, 1)
	}
	return list
}

// allow reports whether a request meets all that some line names. The key is empty unless its signature holds.
func (g *grants) allow(key string, client netip.Addr, origin dnsname.Name) bool {
	zone := origin.Key()
	for _, at := range []keyAndZone{{key, zone}, {key, ""}, {"", zone}, {"", ""}} {
		if lines := g.byZone[at]; lines != nil && g.admit(lines, at.key, client) {
			return true
		}
	}
	return false
}

// admit reports whether one of some lines, which all have the key, names a network of the client's or none.
func (g *grants) admit(lines []int, key string, client netip.Addr) bool {
	if overlap(lines, g.byNetwork[keyAndNetwork{key: key}]) {
		return true
	}
	return slices.ContainsFunc(g.lengths, func(bits int) bool {
		network, err := client.Prefix(bits)
		return err == nil && overlap(lines, g.byNetwork[keyAndNetwork{key, network}])
	})
}

// overlap reports whether two sorted lists share a number. It skips each run that the other list has nothing in.
func overlap(a, b []int) bool {
	for len(a) > 0 && len(b) > 0 {
		next, isFound := slices.BinarySearch(b, a[0])
		if isFound {
			return true
		}
		a, b = b[next:], a
	}
	return false
}
