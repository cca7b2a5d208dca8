package main

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"strings"

	"github.com/authority/authority/legacy"
)

// parseNetwork reports false for what is not meant as one, as it does not start with an address and a slash.
func parseNetwork(text string) (_ netip.Prefix, isMeant bool, err error) {
	before, _, hasSlash := strings.Cut(text, "/")
	address, notOne := netip.ParseAddr(before)
	if !hasSlash || notOne != nil {
		return netip.Prefix{}, false, nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, true, fmt.Errorf("%q is no network; after the slash comes a length from 0 to %d", text, address.BitLen())
	}
	return network.Masked(), true, nil
}

type networkReport struct {
	Network   string        `json:"network"`
	Addresses []usedAddress `json:"addresses,omitzero"`
	Free      []freeRange   `json:"free,omitzero"`
	Truncated bool          `json:"truncated"`
	unsearched
}

type usedAddress struct {
	Address netip.Addr `json:"address"`
	Names   []string   `json:"names"`
}

type freeRange struct {
	First netip.Addr `json:"first"`
	Last  netip.Addr `json:"last"`
	Count *big.Int   `json:"count"`
}

func (r networkReport) text() string {
	var out strings.Builder
	for _, used := range r.Addresses {
		fmt.Fprintf(&out, "%s\t%s\n", used.Address, strings.Join(used.Names, " "))
	}
	for _, free := range r.Free {
		fmt.Fprintf(&out, "%s\t%s\t%s\n", free.First, free.Last, free.Count)
	}
	return out.String()
}

func (a *app) listNetwork(ctx context.Context, prefix netip.Prefix, listsFree bool) error {
	network, err := a.client().Network(ctx, prefix)
	if err != nil {
		return cannotAsk{err}
	}
	report := networkReport{Network: prefix.String(), Truncated: network.Truncated}
	report.unsearched = unsearched{network.Unsearched, network.UnsearchedZones}
	if listsFree && network.Truncated {
		return cannotAsk{errors.New("the server has not listed all that is in use, so it is not known what is free")}
	}
	for _, remark := range report.remarks() {
		note(remark)
	}
	if listsFree {
		report.Free = freeRanges(network)
		return a.print(report, outcome{nothing: whenEmpty(len(report.Free), "each address of "+report.Network+" is in use")})
	}
	report.Addresses = []usedAddress{}
	for _, used := range network.Used {
		report.Addresses = append(report.Addresses, usedAddress(used))
	}
	nothing := "no name has an address in " + report.Network + report.qualification()
	return a.print(report, outcome{network.Truncated, whenEmpty(len(network.Used), nothing)})
}

func freeRanges(network legacy.Network) []freeRange {
	number := func(address netip.Addr) *big.Int { return new(big.Int).SetBytes(address.AsSlice()) }
	ranges := []freeRange{}
	for _, free := range network.Free() {
		count := new(big.Int).Sub(number(free.Last), number(free.First))
		ranges = append(ranges, freeRange{free.First, free.Last, count.Add(count, big.NewInt(1))})
	}
	return ranges
}
