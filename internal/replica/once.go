package replica

import (
	"context"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

// FetchOnce transfers a whole zone from the first primary that gives it, for a caller that keeps no copy fresh.
// Its error is that of the last one tried.
func FetchOnce(ctx context.Context, config *Config, origin dnsname.Name) (z *zone.Zone, err error) {
	r := New(NewShared(ctx), config, origin, nil)
	read := func(s *stream) error {
		step, _, err := s.read(nil)
		z = step.To
		return err
	}
	for _, s := range r.servers(ctx, true, func(_ Primary, failure error) { err = failure }) {
		if err = r.byIXFROrAXFR(ctx, s, nil, read); err == nil {
			return z, nil
		}
	}
	return nil, err
}
