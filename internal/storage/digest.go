package storage

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/dchest/siphash"

	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// digest is the sum of the hashes of a zone's records. As their order does not count, it can follow the journal's
// changes without the records of the copy. So it shows whether the files hold a zone that is in memory already.
type digest [2]uint64

func digestOf(records iter.Seq[record.Record]) (sum digest) {
	var whole []byte
	for r := range records {
		whole = append(whole[:0], r.Owner...)
		whole = binary.BigEndian.AppendUint64(whole, uint64(r.Type)<<48|uint64(r.Class)<<32|uint64(r.TTL))
		whole = append(whole, r.Data...)
		first, second := siphash.Hash128(0, 0, whole)
		sum[0] += first
		sum[1] += second
	}
	return sum
}

// after returns the digest of the zone that the changes lead to.
func (d digest) after(changes []journal.Change) digest {
	for _, change := range changes {
		removed, added := digestOf(slices.Values(change.Removed)), digestOf(slices.Values(change.Added))
		for i := range d {
			d[i] += added[i] - removed[i]
		}
	}
	return d
}

// takesDigest reports whether the copy of a zone may be equal to its file, and is large enough for that to matter.
func (c *Config) takesDigest(z *zone.Zone) bool {
	return c.Source == (Source{}) && z.Size() > smallZone
}

// recognizeOrRead is readCopy, but takes likely for the zone if that is what the copy and its journal hold.
// Either may be nil.
func (c *Config) recognizeOrRead(likely *zone.Zone, j *journal.Journal) (storedCopy, error) {
	if likely == nil || !c.takesDigest(likely) {
		return c.readCopy(withRecords)
	}
	stored, err := c.readCopy(withoutRecords)
	if err != nil || stored.digest == nil {
		return c.readCopy(withRecords)
	}
	held := *stored.digest
	if j != nil && j.Copy == stored.sum {
		held = held.after(j.Changes[j.Past:])
	}
	if held != digestOf(likely.Records()) {
		return c.readCopy(withRecords)
	}
	stored.Version, stored.hasChanges = zone.NewVersion(likely), true
	return stored, nil
}
