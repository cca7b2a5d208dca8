package config

import (
	"fmt"
	"strconv"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/ratelimit"
)

func (s *Stanza) setRateLimit(args []string) error {
	const mostSlip = 10
	if len(args) == 1 {
		args = append(args, "2")
	}
	if len(args) == 2 {
		rate, rateErr := strconv.Atoi(args[0])
		slip, slipErr := strconv.Atoi(args[1])
		if rateErr == nil && slipErr == nil && rate >= 1 && rate <= ratelimit.MaxRate && slip >= 0 && slip <= mostSlip {
			s.Limiter = ratelimit.New(rate, slip)
			return nil
		}
	}
	return fmt.Errorf("want PER_SECOND from 1 to %d, and perhaps SLIP from 0 to %d", ratelimit.MaxRate, mostSlip)
}

func (s *Stanza) setCookieSecret(args []string) error {
	if err := wantArgs(args, 1, "one file"); err != nil {
		return err
	}
	path := s.underRoot(args[0])
	text, err := disk.ReadFile(path)
	if err != nil {
		return paths.Explain(err, "cookie_secret", path)
	}
	s.Secrets, err = cookie.Parse(string(text))
	return err
}

func (s *Stanza) checkGuard(earlier []*Stanza) error {
	for _, e := range earlier {
		if s.Limiter != nil && e.Limiter != nil || s.Secrets != nil && e.Secrets != nil {
			return fmt.Errorf("rate_limit and cookie_secret hold for the whole server block, and %s has set that already", e.Place)
		}
	}
	return nil
}
