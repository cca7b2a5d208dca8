// Package dnsname handles domain names in uncompressed wire form. Comparisons
// ignore ASCII case (RFC 4343) and do not allocate.
package dnsname

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
)

// The limits of RFC 1035 2.3.4.
const (
	MaxLen    = 255
	MaxLabel  = 63
	MaxLabels = 127
)

// Name is a well-formed sequence of labels that ends with the root's.
type Name []byte

// Root is the name of no labels.
var Root = Name{0}

var seeds = [...]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64()}

// Cut returns the uncompressed name that data starts with, or nil if there is none.
func Cut(data []byte) Name {
	for i := 0; i < len(data) && i < MaxLen; i += int(data[i]) + 1 {
		if data[i] == 0 {
			return Name(data[: i+1 : i+1])
		}
		if data[i] > MaxLabel {
			break
		}
	}
	return nil
}

// IsRoot reports whether n has no labels.
func (n Name) IsRoot() bool { return len(n) == 1 }

// IsWildcard reports whether n's first label is an asterisk.
func (n Name) IsWildcard() bool { return n[0] == 1 && n[1] == '*' }

// Label returns the first label without its length.
func (n Name) Label() []byte { return n[1 : 1+n[0]] }

// Parent returns n without its first label. The root's parent is empty.
func (n Name) Parent() Name { return n[1+n[0]:] }

// Labels counts the labels, the root's aside.
func (n Name) Labels() int {
	count := 0
	for i := 0; n[i] != 0; i += int(n[i]) + 1 {
		count++
	}
	return count
}

// Suffix returns the last labels of n.
func (n Name) Suffix(labels int) Name {
	for extra := n.Labels() - labels; extra > 0; extra-- {
		n = n.Parent()
	}
	return n
}

// Equal reports whether n and other are the same name.
func (n Name) Equal(other Name) bool {
	return len(n) == len(other) && (bytes.Equal(n, other) || CompareFold(n, other) == 0)
}

// Within reports whether n is ancestor or lies below it.
func (n Name) Within(ancestor Name) bool {
	for len(n) > len(ancestor) {
		n = n.Parent()
	}
	return n.Equal(ancestor)
}

// Rebase appends to dst the name n with its ancestor from replaced by to, as a
// DNAME does. It returns nil if the result would be too long.
func (n Name) Rebase(dst []byte, from, to Name) Name {
	prefix := n[:len(n)-len(from)]
	if len(prefix)+len(to) > MaxLen {
		return nil
	}
	return append(append(dst, prefix...), to...)
}

// Hash is equal for equal names. It is seeded anew in each process.
func (n Name) Hash() uint64 {
	const word = 8
	hash := seeds[0] ^ uint64(len(n))
	if len(n) < word {
		var short [word]byte
		copy(short[:], n)
		return mix(mix(hash, lowerWord(short[:])), 0)
	}
	for i := 0; i < len(n)-word; i += word {
		hash = mix(hash, lowerWord(n[i:]))
	}
	return mix(mix(hash, lowerWord(n[len(n)-word:])), 0)
}

// mix folds a wide product, as Go's own maps do where the processor has no AES.
func mix(hash, word uint64) uint64 {
	high, low := bits.Mul64(hash^seeds[1], word^seeds[2])
	return high ^ low
}

// lowerWord returns the first eight bytes in lower case.
func lowerWord(text []byte) uint64 {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	word := binary.LittleEndian.Uint64(text)
	ascii := word &^ tops
	fromA, pastZ := ascii+(0x80-'A')*ones, ascii+(0x7f-'Z')*ones
	return word | (fromA&^pastZ&^word&tops)>>2
}

// Key returns a map key that is equal for equal names.
func (n Name) Key() string {
	var buf [MaxLen]byte
	return string(AppendLower(buf[:0], n))
}

// Closest returns what a map by Key has for the name or its nearest ancestor, or else the zero value.
func Closest[V any](byKey map[string]V, n Name) (none V) {
	var buf [MaxLen]byte
	for key := Name(AppendLower(buf[:0], n)); len(key) > 0; key = key.Parent() {
		if value, ok := byKey[string(key)]; ok {
			return value
		}
	}
	return none
}

// AppendKey appends a key for the name and a type or class. The number comes
// last, so that an ancestor's key is a suffix.
func (n Name) AppendKey(dst []byte, number uint16) []byte {
	return binary.BigEndian.AppendUint16(AppendLower(dst, n), number)
}

// Compare orders names canonically (RFC 4034 6.1).
func Compare(a, b Name) int {
	var startsA, startsB [MaxLabels]uint8
	i, j := a.labelStarts(&startsA), b.labelStarts(&startsB)
	for ; i > 0 && j > 0; i, j = i-1, j-1 {
		if order := CompareFold(a[startsA[i-1]:].Label(), b[startsB[j-1]:].Label()); order != 0 {
			return order
		}
	}
	return cmp.Compare(i, j)
}

func (n Name) labelStarts(starts *[MaxLabels]uint8) int {
	count := 0
	for i := 0; n[i] != 0; i += int(n[i]) + 1 {
		starts[count] = uint8(i)
		count++
	}
	return count
}

// CompareFold is bytes.Compare without regard to ASCII case.
func CompareFold(a, b []byte) int {
	for i := range min(len(a), len(b)) {
		if x, y := lower[a[i]], lower[b[i]]; x != y {
			return cmp.Compare(x, y)
		}
	}
	return cmp.Compare(len(a), len(b))
}

// AppendLower appends text in lower case. It is safe on whole names, as no
// label is long enough for its length to read as a letter.
func AppendLower(dst, text []byte) []byte {
	dst = append(dst, text...)
	tail := dst[len(dst)-len(text):]
	for i, c := range tail {
		tail[i] = lower[c]
	}
	return dst
}

var lower = func() (table [256]byte) {
	for c := range table {
		table[c] = byte(c)
		if 'A' <= c && c <= 'Z' {
			table[c] += 'a' - 'A'
		}
	}
	return table
}()
