package signer

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func TestSignaturesAreRenewedWhicheverWayTheClockJumps(t *testing.T) {
	for trouble, jump := range map[string]time.Duration{"is not valid before": -20 * day, "expired": 40 * day} {
		t.Run(trouble, func(t *testing.T) {
			s, now := &Signer{Plan: PlanAt([]*Key{keyOf(t, dns.ED25519, 257)}, start)}, start
			z, err := s.Sign(zonetest.Zone(t, "example", "a 5 A 10.0.0.1"), nil, now)
			testkit.Check(t, err)
			validity := Validity{}.After(zone.Step{To: z}, now)
			change := func(renew []dnsname.Name) {
				step, err := s.Change(z, nil, zonetest.Records(t, "example", zonetest.SOA(z.Serial()+1)), renew, now)
				testkit.Check(t, err)
				z, validity = step.To, validity.After(step, now)
			}
			expectAtRest := func() {
				t.Helper()
				expectValid(t, z, now)
				if s.MustRenew(validity, now) || validity.Trouble(now) != "" {
					t.Errorf("at %v, the validity is %v", now, validity)
				}
			}
			expectAtRest()

			now = now.Add(jump)
			change(nil) // whose good signatures must not hide the others
			testkit.Contains(t, validity.Trouble(now), trouble)
			if !s.MustRenew(validity, now) {
				t.Error("no renewal is due")
			}
			change(s.Due(z, now))
			validity = validity.After(zone.Step{To: z}, now)
			expectAtRest()
		})
	}
}
