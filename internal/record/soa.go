package record

import (
	"bytes"
	"encoding/binary"
	"time"
)

// SOA holds the numbers that end the data of an SOA record.
type SOA struct{ Serial, Refresh, Retry, Expire, Minimum uint32 }

const soaNumbersLen = 20

// SOA returns the numbers of a well-formed SOA record.
func (r Record) SOA() SOA {
	tail := r.Data[len(r.Data)-soaNumbersLen:]
	at := func(i int) uint32 { return binary.BigEndian.Uint32(tail[4*i:]) }
	return SOA{Serial: at(0), Refresh: at(1), Retry: at(2), Expire: at(3), Minimum: at(4)}
}

// SetSerial overwrites the serial of an SOA record in place.
func (r Record) SetSerial(serial uint32) {
	binary.BigEndian.PutUint32(r.Data[len(r.Data)-soaNumbersLen:], serial)
}

// WithSerial returns a copy of an SOA record that has another serial.
func (r Record) WithSerial(serial uint32) Record {
	r = r.Clone()
	r.SetSerial(serial)
	return r
}

// IsSameSOA reports whether two well-formed SOA records differ in nothing but their serials.
func (r Record) IsSameSOA(other Record) bool {
	return r.TTL == other.TTL && bytes.Equal(r.Data, other.WithSerial(r.SOA().Serial).Data)
}

// NextSerial passes over zero, which some take for none (RFC 2136 7.11).
func NextSerial(serial uint32) uint32 { return max(serial+1, 1) }

// RisenSerial is the one to choose after a serial: the clock's seconds if those are higher, and otherwise the next.
// So a server that has lost its storage is most often above its secondaries again.
func RisenSerial(serial uint32, now time.Time) uint32 {
	if clock := uint32(now.Unix()); clock > serial && SerialAfter(clock, serial) {
		return clock
	}
	return NextSerial(serial)
}

// Expiration returns when the signature in a well-formed RRSIG record ends, in the arithmetic of serials.
func (r Record) Expiration() uint32 { return binary.BigEndian.Uint32(r.Data[8:]) }

// SerialAfter reports whether a is newer than b in the arithmetic of RFC 1982.
func SerialAfter(a, b uint32) bool { return int32(a-b) > 0 }
