package record

import (
	"bytes"
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// NameLayout tells where the domain names in r's data start, and how many follow
// one another there. It looks only at the bytes before the first, so it serves
// for compressed names too.
func (r Record) NameLayout() (start, count int) {
	switch t := rowOf(r.Type, r.Class); {
	case t.names == 0:
		return 0, 0
	case t.nameStart != varies:
		return t.nameStart, t.names
	default:
		return r.findNames(t)
	}
}

func (r Record) findNames(t *row) (start, count int) {
	late := t.traits&lateNames != 0
	if late && !t.fits(r.Data) || !late && r.Type != dns.TypeNAPTR && !r.hasNamedGateway() {
		return 0, 0
	}
	for _, f := range t.fields {
		if f.holdsNames {
			break
		}
		size := f.length(r.Data[:start], r.Data[start:])
		if size == malformed {
			return len(r.Data), 1
		}
		start += size
	}
	if !late {
		return start, 1
	}
	for at := start; at < len(r.Data); at += nameLength(r.Data[at:]) {
		count++
	}
	return start, count
}

func (r Record) hasNamedGateway() bool {
	const named = 3
	return len(r.Data) > 1 && (r.Data[1] == named || r.Type == dns.TypeAMTRELAY && r.Data[1]&relayFormMask == named)
}

// Names yields the domain names in r's data, up to the first that is malformed.
func (r Record) Names() iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		for at, count := r.NameLayout(); count > 0 && at < len(r.Data); count-- {
			name := dnsname.Cut(r.Data[at:])
			if name == nil || !yield(name) {
				return
			}
			at += len(name)
		}
	}
}

// Target returns the first domain name in r's data, or nil.
func (r Record) Target() dnsname.Name {
	start, count := r.NameLayout()
	if count == 0 || start >= len(r.Data) {
		return nil
	}
	return dnsname.Cut(r.Data[start:])
}

func (r Record) nameSpan() (start, end int) {
	start, _ = r.NameLayout()
	start = min(start, len(r.Data))
	end = start
	for name := range r.Names() {
		end += len(name)
	}
	return start, end
}

// AppendFolded appends r's data with the names in it in lower case.
func (r Record) AppendFolded(dst []byte) []byte {
	start, end := r.nameSpan()
	return append(dnsname.AppendLower(append(dst, r.Data[:start]...), r.Data[start:end]), r.Data[end:]...)
}

// caseMatters holds for the types that came after RFC 3597, whose data is compared byte for byte (its section 6).
func caseMatters(rtype uint16) bool { return rtype >= dns.TypeIPSECKEY && rtype != dns.TypeRRSIG }

// AppendIdentity appends what is equal for two records of a set only if they are one.
func (r Record) AppendIdentity(dst []byte) []byte {
	if caseMatters(r.Type) {
		return append(dst, r.Data...)
	}
	return r.AppendFolded(dst)
}

// HasData reports whether a record of r's set with that data would be r.
func (r Record) HasData(data []byte) bool {
	if caseMatters(r.Type) {
		return bytes.Equal(r.Data, data)
	}
	return r.HasDataInAnyCase(data)
}

// HasDataInAnyCase reports whether data equals r's, but for the case of names.
func (r Record) HasDataInAnyCase(data []byte) bool {
	if len(data) != len(r.Data) {
		return false
	}
	start, end := r.nameSpan()
	return bytes.Equal(r.Data[:start], data[:start]) && bytes.Equal(r.Data[end:], data[end:]) &&
		dnsname.CompareFold(r.Data[start:end], data[start:end]) == 0
}
