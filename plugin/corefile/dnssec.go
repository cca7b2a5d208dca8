package corefile

import (
	"fmt"
	"slices"

	"github.com/coredns/coredns/plugin"
)

// spoilers are the plugins before authority that can give a validator what it must fail, each with how.
var spoilers = map[string]string{
	"any":       "its reply to type ANY is not signed",
	"autopath":  "the aliases that it makes up are not signed",
	"dns64":     "the AAAA records that it makes up are not signed",
	"dnssec":    "it signs the answers a second time, with keys of its own",
	"dynupdate": "its answers are not signed",
	"hosts":     "its answers are not signed",
	"minimal":   "it drops the proof that goes with an answer from a wildcard",
	"rewrite":   "a name or record that it changes no longer fits its signature",
	"siit":      "the addresses that it makes up are not signed",
	"template":  "its answers are not signed",
}

// wordsBeforeZones is for the plugins whose first line may limit them to some zones.
var wordsBeforeZones = map[string]int{"dnssec": 0, "dynupdate": 0, "hosts": 1, "template": 2}

// Spoilers returns a warning for each plugin of the block that can make validators fail on one of the signed zones.
func (b *Block) Spoilers(signed []string) (warnings []string) {
	for _, name := range b.Directives() {
		how := spoilers[name]
		if how == "" {
			continue
		}
		if i := slices.IndexFunc(signed, func(zone string) bool { return b.bearsOn(name, zone) }); i >= 0 {
			warnings = append(warnings, fmt.Sprintf("%s: %s can make validators fail on the signed zone %s, as %s",
				b.PlaceOf(name), name, signed[i], how))
		}
	}
	return warnings
}

func (b *Block) bearsOn(name, zone string) bool {
	wordsBefore, takesZones := wordsBeforeZones[name]
	overlaps := func(other string) bool { return plugin.Name(other).Matches(zone) || plugin.Name(zone).Matches(other) }
	return !takesZones || slices.ContainsFunc(b.zonesOf(name, wordsBefore), overlaps)
}
