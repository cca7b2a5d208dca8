package zone

import (
	"slices"
	"sync/atomic"

	"github.com/authority/authority/internal/record"
)

const (
	// A large zone keeps more steps, as it may change faster and costs more to send whole.
	fewestSteps, mostSteps, recordsPerStep = 100, 1000, 100
	// A history may take an eighth of its zone's size, or this if that is more.
	smallestHistoryLimit = 64 << 10
)

// Version is a zone with what led to it. The zero Version has no data.
type Version struct {
	Zone *Zone
	// History leads from earlier versions to this one, for IXFR.
	History []*Delta
	// Stale is set if this version came without a higher serial than the one before.
	Stale bool
	// Revision is the same, within a process, for as long as the records are.
	// Parent is the revision that the last of History starts from, or zero.
	Revision, Parent uint64
}

var revisions atomic.Uint64

// NewVersion returns z without a past.
func NewVersion(z *Zone) Version { return Version{Zone: z, Revision: revisions.Add(1)} }

func historyLimit(z *Zone) int { return max(z.Size()/8, smallestHistoryLimit) }

// Next returns the version that a step leads to. That has the same revision if no record differs.
func (v Version) Next(step Step) Version {
	z := step.To
	switch {
	case v.Zone == nil:
		return NewVersion(z)
	case v.Zone == z:
		return v
	case v.Zone != step.From:
		step = Step{From: v.Zone, To: z}
	}
	next, delta := NewVersion(z), step.Diff(historyLimit(z))
	switch {
	case delta != nil && !delta.Changes():
		v.Zone = z
		return v
	case !record.SerialAfter(z.Serial(), v.Zone.Serial()):
		next.Stale = true
		return next
	}
	// A stale version's serial stands for two contents, so no difference can start from it.
	if delta != nil && !v.Stale {
		next.History = Trimmed(append(slices.Clip(v.History), delta), z)
		if len(next.History) > 0 {
			next.Parent = v.Revision
		}
	}
	return next
}

// ChangesSince returns the part of the history that leads on from a serial, or nil.
func (v Version) ChangesSince(serial uint32) []*Delta {
	if i := slices.IndexFunc(v.History, func(d *Delta) bool { return d.Removed[0].SOA().Serial == serial }); i >= 0 {
		return v.History[i:]
	}
	return nil
}

// Trimmed drops the oldest steps of z's history until it is within bounds. It reuses the slice.
func Trimmed(history []*Delta, z *Zone) []*Delta {
	start, limit, steps := len(history), historyLimit(z), min(max(fewestSteps, z.Len()/recordsPerStep), mostSteps)
	for start > 0 && len(history)-start < steps && history[start-1].Size <= limit {
		start--
		limit -= history[start].Size
	}
	return slices.Delete(history, 0, start)
}
