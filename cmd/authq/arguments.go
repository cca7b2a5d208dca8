package main

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

func parseType(text string) (uint16, error) {
	rtype, ok := record.ParseType([]byte(text))
	if !ok {
		return 0, fmt.Errorf("%q is not a record type", text)
	}
	return rtype, nil
}

func parseClass(text string) (uint16, error) {
	if text == "*" || strings.EqualFold(text, "ANY") {
		return dns.ClassANY, nil
	}
	class, ok := record.ParseClass([]byte(text))
	if !ok {
		return 0, fmt.Errorf("%q is not a class; they are IN, CH, HS, CS and ANY", text)
	}
	return class, nil
}

// parseName returns the name as miekg/dns spells it.
func parseName(text string) (string, error) {
	name, err := dnsname.Parse(dnsname.ToASCII(text))
	if err != nil {
		return "", err
	}
	return name.String(), nil
}
