package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"
)

func (a *app) dsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ds ZONE",
		Short: "Print the DS records to give the registrar",
		Long: "Print the DS records to give the registrar, and the keys for one that wants those instead.\n" +
			"They are the zone's CDNSKEY records or, if it has none, its key-signing keys. Ask your own server, as the reply is not validated.",
		Example: "  authq ds example.org",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			zone, err := parseName(args[0])
			if err != nil {
				return err
			}
			keys, err := a.keysOf(cmd.Context(), zone, dns.TypeCDNSKEY)
			if err == nil && keys == nil {
				keys, err = a.keysOf(cmd.Context(), zone, dns.TypeDNSKEY)
				if keys != nil {
					fmt.Fprintln(os.Stderr, "authq: the zone has no CDNSKEY, so these are all its key-signing keys; "+
						"hand none over while authq status awaits something")
				}
			}
			if err != nil {
				return cannotAsk{err}
			}
			report := delegation{DS: rows{}, Keys: rows{}}
			for _, key := range keys {
				if ds := key.ToDS(dns.SHA256); ds != nil {
					report.DS, report.Keys = append(report.DS, rowOf(ds)), append(report.Keys, rowOf(key))
				}
			}
			return a.print(report, outcome{nothing: whenEmpty(len(report.DS), zone+" is no signed zone there, or asks to go unsigned")})
		},
	}
}

type delegation struct {
	DS   rows `json:"ds"`
	Keys rows `json:"keys"`
}

func (d delegation) text() string {
	text := d.DS.text()
	for _, key := range d.Keys {
		text += "; " + key.text() + "\n"
	}
	return text
}

func (a *app) keysOf(ctx context.Context, zone string, qtype uint16) (keys []*dns.DNSKEY, err error) {
	reply, err := a.ask(ctx, new(dns.Msg).SetQuestion(zone, qtype))
	if err != nil {
		return nil, err
	}
	for _, rr := range reply.Answer {
		switch key := rr.(type) {
		case *dns.CDNSKEY:
			key.Hdr.Rrtype = dns.TypeDNSKEY
			keys = append(keys, &key.DNSKEY)
		case *dns.DNSKEY:
			if key.Flags&dns.SEP != 0 {
				keys = append(keys, key)
			}
		}
	}
	// Not those of an alias's target, nor the request to remove the DS (RFC 8078 4).
	keys = slices.DeleteFunc(keys, func(key *dns.DNSKEY) bool { return !strings.EqualFold(key.Hdr.Name, zone) || key.Algorithm == 0 })
	return keys, nil
}
