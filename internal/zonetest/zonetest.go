// Package zonetest makes zones, and random changes to them, for tests.
package zonetest

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

// Records reads lines of "OWNER TTL TYPE DATA", which " | " may part too. Names are relative to origin.
func Records(t testing.TB, origin, text string) (records []record.Record) {
	t.Helper()
	for line := range strings.SplitSeq(strings.ReplaceAll(text, " | ", "\n"), "\n") {
		var words record.Splitter
		if testkit.Check(t, words.Split([]byte(line))); len(words.Fields) == 0 {
			continue
		}
		parser := record.Parser{Origin: dnsname.MustParse(origin)}
		owner, ownerErr := parser.AppendName(nil, words.Fields[0].Text, parser.Origin)
		ttl, ttlErr := strconv.Atoi(string(words.Fields[1].Text))
		rtype, _ := record.ParseType(words.Fields[2].Text)
		data, err := parser.Append(nil, rtype, dns.ClassINET, words.Fields[3:])
		testkit.Check(t, errors.Join(ownerErr, ttlErr, err))
		records = append(records, record.Record{Owner: owner, TTL: uint32(ttl), Type: rtype, Class: dns.ClassINET, Data: data})
	}
	return records
}

// SOA returns a line for Records.
func SOA(serial uint32) string {
	return fmt.Sprintf("@ 300 SOA ns.other. admin.other. %d 3600 600 86400 60", serial)
}

// Zone has the serial 1 and the records.
func Zone(t testing.TB, origin, text string) *zone.Zone {
	t.Helper()
	z, err := Build(dnsname.MustParse(origin), zone.RFC1034, Records(t, origin, SOA(1)+"\n"+text))
	testkit.Check(t, err)
	return z
}

// Build makes a zone afresh.
func Build(origin dnsname.Name, dialect zone.Dialect, records []record.Record) (z *zone.Zone, problem error) {
	builder := zone.NewBuilder(origin, dns.ClassINET, dialect, zone.FirstFatal(&problem))
	for _, r := range records {
		builder.Add(r, 0)
	}
	z = builder.Finish()
	return z, problem
}

// Edit applies a change and raises the serial by one.
func Edit(t testing.TB, z *zone.Zone, removed, added string) zone.Step {
	t.Helper()
	origin := z.Origin().String()
	step, err := z.Apply(Records(t, origin, removed), Records(t, origin, SOA(z.Serial()+1)+"\n"+added))
	testkit.Check(t, err)
	return step
}

// Lines gives the records in lower case, one after another.
func Lines(records iter.Seq[record.Record]) (lines []string) {
	for r := range records {
		lines = append(lines, strings.ToLower(strings.ReplaceAll(r.String(), "\t", " ")))
	}
	return lines
}

// Dump is equal for zones with the same records.
func Dump(z *zone.Zone) string {
	return strings.Join(slices.Sorted(slices.Values(Lines(z.Records()))), "\n")
}

// Rebuilt is what a change must lead to, by the slow way: all that stays, and all that comes, in a new zone.
func Rebuilt(z *zone.Zone, removed, added []record.Record) (*zone.Zone, error) {
	gone := map[string]bool{}
	for _, r := range slices.Concat(removed, added) {
		gone[r.Key()] = true
	}
	kept := slices.DeleteFunc(slices.Collect(z.Records())[1:], func(r record.Record) bool { return gone[r.Key()] })
	return Build(z.Origin(), z.Dialect(), append(kept, added...))
}

// RandomName is relative, and one of so few that they often meet.
func RandomName(rng *rand.Rand) string {
	labels := make([]string, 1+rng.IntN(3))
	for i := range labels {
		labels[i] = testkit.Pick(rng, "a", "a", "b", "ab", "abc", "B", "*")
	}
	return strings.Join(labels, ".")
}

// RandomAddress lies in 10.0.0.0/23.
func RandomAddress(rng *rand.Rand) string { return fmt.Sprintf("10.0.%d.%d", rng.IntN(2), rng.IntN(4)) }

// RandomChange may be one that no zone can take. Its first added record is the next SOA.
func RandomChange(t testing.TB, rng *rand.Rand, z *zone.Zone) (removed, added []record.Record) {
	held := slices.SortedFunc(z.Records(), func(a, b record.Record) int { return strings.Compare(a.Key(), b.Key()) })
	for _, r := range held {
		// What hides other names, or decides on the chain, comes and goes most often.
		odds := 30
		if r.Type == dns.TypeDNAME || r.Type == dns.TypeNS || r.Type == dns.TypeNSEC3 || r.Type == dns.TypeNSEC3PARAM {
			odds = 10
		}
		if r.Type != dns.TypeSOA && rng.IntN(odds) == 0 {
			removed = append(removed, r)
		}
	}
	text := SOA(z.Serial() + 1)
	if rng.IntN(40) == 0 {
		text = strings.TrimSuffix(text, "60") + "200"
	}
	for range rng.IntN(7) {
		name, ttl, salt := RandomName(rng), testkit.Pick(rng, 100, 300, 300), testkit.Pick(rng, "-", "-", "ab")
		hashed := strings.Repeat(testkit.Pick(rng, "0", "4", "8", "c", "g", "k", "o", "s"), 32)
		line := testkit.Pick(rng,
			name+" # A "+RandomAddress(rng), name+" # A "+RandomAddress(rng), name+" # A "+RandomAddress(rng), name+" # TXT x",
			name+" # MX 1 "+RandomName(rng), name+" # CNAME "+RandomName(rng), name+" # NS "+RandomName(rng),
			testkit.Pick(rng, name, name, name, name, name, "@")+" # DNAME "+RandomName(rng), name+" # NSEC @ A", name+" # NSEC @ A",
			hashed+" # NSEC3 1 0 0 "+salt+" "+hashed+" A", testkit.Pick(rng, "@ # NSEC3PARAM 1 0 0 "+salt, "x."+hashed+" # TXT x"),
			"@ # RRSIG SOA 13 2 300 20800101000000 20200101000000 1 @ AAEC")
		text += "\n" + strings.Replace(line, "#", fmt.Sprint(ttl), 1)
	}
	return removed, Records(t, z.Origin().String(), text)
}
