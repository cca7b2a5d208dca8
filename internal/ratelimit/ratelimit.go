// Package ratelimit limits like replies to one network, so that forged queries cannot aim a flood of them
// at it. Its table has a fixed size, takes no lock and allocates nothing.
package ratelimit

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/dnsname"
)

// Kind is what a reply says.
type Kind uint8

// The kinds. Each is told from others of its kind by the name and number in its comment.
const (
	Answer   Kind = iota // its name and type
	StandIn              // the wildcard or alias that gives it
	Denial               // its zone
	Referral             // its cut
	Other                // its opcode and rcode
)

// Bucket is equal for replies that count together.
type Bucket struct {
	name   uint64
	number uint32
	kind   uint32
}

// BucketOf returns the bucket of a reply. The name may be nil.
func BucketOf(kind Kind, name dnsname.Name, number uint16) Bucket {
	return Bucket{name.Hash(), uint32(number), uint32(kind)}
}

// Verdict is what becomes of a reply.
type Verdict int

// The verdicts.
const (
	Send Verdict = iota
	// Slip is an empty reply with TC, on which a real client comes again by TCP.
	Slip
	Drop
)

// An entry has a tag of its key, the second that it counts for, and the count.
const (
	countBits, secondBits = 26, 16
	maxCount              = 1<<countBits - 1
	ways, rows            = 8, 1 << 14
)

// MaxRate leaves a count room to go on beyond it.
const MaxRate = 10_000_000

// Limiter takes 1 MiB.
type Limiter struct {
	rate, slip uint64
	seed       maphash.Seed
	table      *[rows][ways]atomic.Uint64
}

// New returns a limiter of so many replies a second. Each slip-th beyond them slips, or none if that is zero.
func New(rate, slip int) *Limiter {
	return &Limiter{uint64(rate), uint64(slip), maphash.MakeSeed(), new([rows][ways]atomic.Uint64)}
}

// Judge counts a reply.
func (l *Limiter) Judge(client netip.Addr, bucket Bucket, now time.Time) Verdict {
	key := struct {
		network [16]byte
		Bucket
	}{client.As16(), bucket}
	if client.Is4() {
		key.network[15] = 0
	} else {
		clear(key.network[7:])
	}
	switch count := l.count(maphash.Comparable(l.seed, key), uint16(now.Unix())); {
	case count <= l.rate:
		return Send
	case l.slip > 0 && (count-l.rate)%l.slip == 0:
		return Slip
	}
	return Drop
}

// count gives a new key the place of the one with the fewest replies, so that a flood of others cannot push out one that is limited.
func (l *Limiter) count(hash uint64, second uint16) uint64 {
	row, head := &l.table[hash%rows], hash>>(countBits+secondBits)<<secondBits|uint64(second)
	for {
		var place *atomic.Uint64
		var held, count, fewest uint64
		for i := range row {
			entry := row[i].Load()
			replies := entry & maxCount
			if entry>>countBits == head {
				place, held, count = &row[i], entry, replies
				break
			}
			if uint16(entry>>countBits) != second {
				replies = 0
			}
			if place == nil || replies < fewest {
				place, held, fewest = &row[i], entry, replies
			}
		}
		if count = min(count+1, maxCount); place.CompareAndSwap(held, head<<countBits|count) {
			return count
		}
	}
}
