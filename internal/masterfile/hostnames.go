package masterfile

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zone"
)

// The warnings here are for what BIND's check-names refuses in a primary: names of hosts and mailboxes that break
// RFC 952 and RFC 1123 2.1. A line that has drawn another warning is spared, as that one names the cause better.

const refusedByBIND = "BIND refuses it by default"

var inHostNames = func() (allowed [256]bool) {
	for c := range allowed {
		allowed[c] = c == '-' || '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	}
	return allowed
}()

// faultOfHost returns "" for a host name.
func faultOfHost(name dnsname.Name) string { return faultBelow(dnsname.Root, name) }

// faultBelow is faultOfHost for the labels that a name has before those of an ancestor.
func faultBelow(ancestor, name dnsname.Name) string {
	for ; len(name) > len(ancestor); name = name.Parent() {
		label := name.Label()
		for _, c := range label {
			if !inHostNames[c] {
				return "has " + describeByte(c)
			}
		}
		if label[0] == '-' || label[len(label)-1] == '-' {
			return "has a label that starts or ends with a hyphen"
		}
	}
	return ""
}

// faultOfMailbox allows any printable character in the first label.
func faultOfMailbox(name dnsname.Name) string {
	if name.IsRoot() {
		return ""
	}
	for _, c := range name.Label() {
		if c <= ' ' || c > '~' {
			return "has " + describeByte(c)
		}
	}
	return faultOfHost(name.Parent())
}

func describeByte(c byte) string {
	switch {
	case c == '_':
		return "an underscore"
	case c <= ' ' || c > '~':
		return fmt.Sprintf(`the byte \%03d`, c)
	}
	return fmt.Sprintf("the character %c", c)
}

// warnIfOwnerIsNoHost is for the types whose owner is a host or a mailbox.
func (l *loader) warnIfOwnerIsNoHost(r record.Record, at zone.Position) {
	what, fault := "host", ""
	switch r.Type {
	case dns.TypeA, dns.TypeAAAA, dns.TypeMX, record.TypeWKS, record.TypeA6:
		host := r.Owner
		if host.IsWildcard() {
			host = host.Parent()
		}
		if fault = faultOfHost(host); fault != "" && isServiceAddress(r) {
			return
		}
	case dns.TypeMB, dns.TypeMG:
		what, fault = "mailbox", faultOfMailbox(r.Owner)
	}
	if fault != "" && r.Class == dns.ClassINET && l.last.At != at {
		l.warn(at, fmt.Sprintf("%s is no %s name, as it %s; BIND refuses its %s record by default",
			r.Owner, what, fault, record.TypeString(r.Type)))
	}
}

var globalCatalog = dnsname.MustParse("gc._msdcs")

// isServiceAddress holds for the addresses of Active Directory's global catalog, and for those that SPF's "exists" asks for.
func isServiceAddress(r record.Record) bool {
	labels := globalCatalog[:len(globalCatalog)-1]
	isAddressOfAForest := record.IsAddress(r.Type) && len(r.Owner) > len(labels) && bytes.EqualFold(r.Owner[:len(labels)], labels)
	if isAddressOfAForest && faultOfHost(r.Owner[len(labels):]) == "" {
		return true
	}
	for name := r.Owner; r.Type == dns.TypeA && !name.IsRoot(); name = name.Parent() {
		if slices.Contains([]string{"_spf", "_spf_verify", "_spf_rate"}, string(bytes.ToLower(name.Label()))) {
			return true
		}
	}
	return false
}

// nameRole is what a name in a record's data stands for.
type nameRole uint8

const (
	anything nameRole = iota
	host
	mailbox
)

// rolesIn returns those of the first two names in a record's data.
func rolesIn(r record.Record) [2]nameRole {
	switch r.Type {
	case dns.TypeNS, dns.TypeMX, dns.TypeSRV, dns.TypeAFSDB, dns.TypeRT, record.TypeA6:
		return [2]nameRole{host}
	case dns.TypeSVCB, dns.TypeHTTPS:
		if isAlias := r.Data[0]|r.Data[1] == 0; !isAlias {
			return [2]nameRole{host}
		}
	case dns.TypePTR:
		if reverse.IsName(r.Owner) && !isForServiceDiscovery(r.Owner) {
			return [2]nameRole{host}
		}
	case dns.TypeSOA:
		return [2]nameRole{host, mailbox}
	case dns.TypeRP:
		return [2]nameRole{mailbox}
	case dns.TypeMINFO:
		return [2]nameRole{mailbox, mailbox}
	}
	return [2]nameRole{}
}

// isForServiceDiscovery holds for the names of RFC 6763 11, which point at domains.
func isForServiceDiscovery(owner dnsname.Name) bool {
	const labels = "\x07_dns-sd\x04_udp"
	rest := owner.Parent()
	return len(rest) > len(labels) && bytes.EqualFold(rest[:len(labels)], []byte(labels))
}

// warnIfDataHasNoHost reports whether it has warned.
func (l *loader) warnIfDataHasNoHost(r record.Record, at zone.Position) bool {
	roles, i := rolesIn(r), 0
	if roles[0] == anything || l.Dialect == zone.RFC882 {
		return false
	}
	for name := range r.Names() {
		var what, fault string
		switch roles[min(i, 1)] {
		case host:
			what, fault = "host", faultOfHost(name)
		case mailbox:
			what, fault = "mailbox", faultOfMailbox(name)
		}
		if fault != "" && l.last.At != at {
			l.warn(at, fmt.Sprintf("the %s target %s is no %s name, as it %s; %s", record.TypeString(r.Type), name, what, fault, refusedByBIND))
			return true
		}
		i++
	}
	return false
}
