package life

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/paste"
)

// FailedRefreshes counts for each secondary zone what has failed, be it in the refresh or here.
var FailedRefreshes = metric.NewZoneCounter("secondary_failures_total",
	"Checks, transfers and saves of a secondary zone that failed, and its expiries.", nil)

// about starts a line with the zone's name.
func (s *settings) about(text string) string { return fmt.Sprintf("Zone %s: %s", s.origin, text) }

func (s *settings) warn(text string) { s.log().Warning(s.about(text)) }

// About starts a line with the zone's name.
func (c *Claim) About(text string) string { return c.about(text) }

// Warn logs a line about the zone.
func (c *Claim) Warn(text string) { c.warn(text) }

// HowToRun ends a message with a command of authq's that reaches this zone, and no other view of it.
func (c *Claim) HowToRun(command control.Command) string { return c.howToRun(command) }

// howToRun is HowToRun with arguments to follow the zone's name, which are quoted already.
func (s *settings) howToRun(command control.Command, arguments ...string) string {
	r := s.stanza.roster
	words := slices.Concat([]string{"authq", string(command), paste.Name(s.origin)}, arguments)
	if len(r.views) > 1 {
		words = append(words, "--view", paste.Word(s.stanza.View))
	}
	switch r.ControlSocket {
	case "":
		return "add the option control, and run: " + strings.Join(words, " ")
	case control.ServiceSocket:
	default:
		words = append(words, "--control", paste.Path(r.ControlSocket))
	}
	return "run: " + strings.Join(words, " ")
}
