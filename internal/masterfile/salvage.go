package masterfile

import (
	"bufio"
	"cmp"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Salvaged is what can be used of a file that has errors.
type Salvaged struct {
	// Zones may be empty.
	Zones []*zone.Zone
	// Conflicting has the records that were left out for their neighbours' sake.
	Conflicting []record.Record
	// LeftOut counts those, and the entries that could not be read.
	LeftOut int
}

// Salvage is for a file that Load has turned down. It returns the file's zones without the entries that cannot be
// read, and without as few records as makes them valid.
//
// It reports false if the file is beyond repair: it has text that CoreDNS's file plugin could not read either, or no SOA.
func Salvage(path string, origin dnsname.Name, options Options) (_ Salvaged, ok bool) {
	l := newLoader(path, origin, options)
	l.salvaging = true
	result := l.load(path)
	switch {
	case result.Unreadable || result.Missing != "":
		return Salvaged{}, false
	case l.badText || result.Zones == nil:
		if contain.Run("the reading of "+path, func() error { return readAsFilePlugin(path, origin) }) != nil {
			return Salvaged{}, false
		}
	}
	return Salvaged{result.Zones, l.conflicting, max(l.errors, len(l.conflicting)) + l.leftOut}, true
}

// validParts returns the zones that have an SOA, without their conflicts.
func (l *loader) validParts(zones []*zone.Zone) (valid []*zone.Zone) {
	for _, z := range zones {
		if z.SOA().Empty() {
			continue
		}
		var conflicting []record.Record
		for node := range z.Nodes() {
			conflicting = append(conflicting, conflictsAt(z, node)...)
		}
		if conflicting == nil {
			valid = append(valid, z)
		} else if step, err := z.Apply(conflicting, nil); err == nil {
			valid = append(valid, step.To.Fold())
			l.conflicting = append(l.conflicting, conflicting...)
		}
	}
	return valid
}

// conflictsAt returns the CNAME that stands beside other data, or else the one record beside a CNAME.
// In that tie the CNAME stays, as the file plugin answers with it.
func conflictsAt(z *zone.Zone, node zone.Node) []record.Record {
	alias := node.Set(dns.TypeCNAME)
	if alias.Empty() || z.Dialect() == zone.RFC882 {
		return nil
	}
	var others []record.Record
	for r := range node.Records() {
		if !slices.Contains([]uint16{dns.TypeCNAME, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeKEY}, r.Type) {
			others = append(others, r)
		}
	}
	if len(others) > 1 || node.Name().Equal(z.Origin()) {
		return []record.Record{alias.First()}
	}
	return others
}

var errNoOwnSOA = errors.New("the zone's SOA is missing, or there is another zone's")

// readAsFilePlugin runs the parser of that plugin, which takes some text that no RFC allows.
func readAsFilePlugin(path string, origin dnsname.Name) error {
	// mostRecords bounds what a few lines of $GENERATE can cost.
	const mostRecords = 1 << 25
	file, err := disk.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	parser := dns.NewZoneParser(bufio.NewReader(file), origin.String(), path)
	parser.SetIncludeAllowed(true)
	soaErr := errNoOwnSOA
	for range mostRecords {
		rr, more := parser.Next()
		if !more {
			return cmp.Or(parser.Err(), soaErr)
		}
		if rr.Header().Rrtype != dns.TypeSOA {
			continue
		}
		if owner, err := dnsname.Parse(rr.Header().Name); err != nil || !owner.Equal(origin) {
			return errNoOwnSOA
		}
		soaErr = nil
	}
	return errors.New("the file has too many records")
}
