// Package ede finds out why a server has declined a query, from its extended DNS error (RFC 8914).
package ede

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/printable"
)

// patience is short, as the failure stands whatever the second reply says.
const patience = 2 * time.Second

// Exchange sends a query, and returns its reply.
type Exchange func(context.Context, *dns.Msg) (*dns.Msg, error)

// Behind returns the extended errors of a failure, or "". Queries go without EDNS where they can, for the sake of
// old servers, and only a reply with EDNS can have such errors. So it may ask once more.
func Behind(ctx context.Context, exchange Exchange, query, reply *dns.Msg) string {
	mayHaveOne := reply.Rcode == dns.RcodeServerFailure || reply.Rcode == dns.RcodeRefused
	if query.IsEdns0() != nil || !mayHaveOne {
		return of(reply)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	again, err := exchange(ctx, query.Copy().SetEdns0(dns.MinMsgSize, false))
	if err != nil || again.Rcode != reply.Rcode {
		return ""
	}
	return of(again)
}

func of(reply *dns.Msg) string {
	opt := reply.IsEdns0()
	if opt == nil {
		return ""
	}
	var texts []string
	for _, option := range opt.Option {
		if extended, ok := option.(*dns.EDNS0_EDE); ok {
			texts = append(texts, describe(extended))
		}
	}
	return strings.Join(texts, "; ")
}

func describe(extended *dns.EDNS0_EDE) string {
	text, isKnown := dns.ExtendedErrorCodeToString[extended.InfoCode]
	if !isKnown {
		text = fmt.Sprint("extended error ", extended.InfoCode)
	}
	if extra := strings.TrimSuffix(extended.ExtraText, "\x00"); extra != "" {
		text += ": " + printable.String(extra)
	}
	return text
}
