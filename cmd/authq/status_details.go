package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
)

// facts is a list of labelled lines.
type facts struct{ strings.Builder }

// add gives the label to the first line of the text, and adds nothing for an empty one.
func (f *facts) add(label, text string) {
	if text == "" {
		return
	}
	for line := range strings.SplitSeq(text, "\n") {
		fmt.Fprintf(&f.Builder, "  %-15s %s\n", label, printable.String(line))
		label = ""
	}
}

func detailsOf(z *control.Zone) string {
	var f facts
	d := z.Details
	f.WriteString(title(z.ID) + "\n")
	f.add("source", z.Source)
	f.add("state", string(z.State))
	f.add("cause", z.Cause)
	f.add("failing since", timeText(z.Since))
	if z.Serial != nil {
		f.add("serial", serialText(z.Serial))
		f.add("records", fmt.Sprint(z.Records))
	}
	f.add("last load", timeText(d.Loaded))
	f.add("last refresh", timeText(d.Refreshed))
	f.add("next try", timeText(d.NextTry))
	f.add("expiry", timeText(d.Expires))
	for _, primary := range d.Primaries {
		f.add("primary", primaryText(primary))
	}
	for _, alias := range d.Aliases {
		f.add("alias", aliasText(alias))
	}
	for _, key := range d.Keys {
		f.add("key", keyText(key))
	}
	f.add("DS", strings.Join(d.DS, "\n"))
	if !strings.Contains(z.Cause, z.Awaits) {
		f.add("awaits", z.Awaits)
	}
	f.add("remark", strings.Join(d.Remarks, "\n"))
	f.add("next rollover", timeText(d.NextRoll))
	f.add("signatures end", timeText(z.SignaturesEnd))
	if d.UpdatedNames != nil {
		f.add("updates", fmt.Sprintf("at %d name(s)", *d.UpdatedNames))
	}
	if z.LeftOut > 0 {
		f.add("left out", strings.Join(append([]string{fmt.Sprintf("%d record(s)", z.LeftOut)}, d.LeftOut...), "\n"))
	}
	for _, secondary := range d.Secondaries {
		f.add("secondary", secondaryText(secondary))
	}
	return f.String()
}

func aliasText(a control.Alias) string {
	text := a.Name + " to " + a.Target
	if !a.Answered.IsZero() {
		text += ", answered at " + timeText(a.Answered)
	}
	if !a.NextLookup.IsZero() {
		text += ", asked again in " + spanText(max(0, time.Until(a.NextLookup)))
	}
	if a.Cause != "" {
		text += "; it " + a.Cause
	}
	return text
}

func keyText(key control.Key) string {
	text := fmt.Sprintf("%d %s, flags %d, ", key.Tag, key.Algorithm, key.Flags)
	switch {
	case key.SignsKeys && key.SignsZone:
		return text + "signs the keys and the zone"
	case key.SignsKeys:
		return text + "signs the keys"
	case key.SignsZone:
		return text + "signs the zone"
	}
	return text + "signs nothing"
}

func primaryText(p control.Primary) string {
	switch {
	case p.Asked.IsZero():
		return p.Address + " has not been asked yet"
	case p.Serial == nil:
		return fmt.Sprintf("%s failed at %s: %s", p.Address, timeText(p.Asked), p.Error)
	}
	text := fmt.Sprintf("%s had serial %d at %s", p.Address, *p.Serial, timeText(p.Asked))
	if p.Error != "" {
		text += ", but " + p.Error
	}
	return text
}

func secondaryText(s control.Secondary) string {
	text := s.Address + " has not told its serial"
	if s.Serial != nil {
		text = fmt.Sprintf("%s had serial %d at %s", s.Address, *s.Serial, timeText(s.Seen))
	}
	if s.Error != "" {
		text += "; when last asked: " + s.Error
	}
	return text
}

// timeText is "" for the zero time.
func timeText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	distance := "in " + spanText(time.Until(t))
	if t.Before(time.Now()) {
		distance = spanText(time.Since(t)) + " ago"
	}
	return t.Local().Format("2006-01-02 15:04:05 MST") + " (" + distance + ")"
}

// spanText uses the largest unit of which there are at least two.
func spanText(span time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case span >= 2*day:
		return fmt.Sprintf("%d days", span.Round(day)/day)
	case span >= 2*time.Hour:
		return fmt.Sprintf("%d hours", span.Round(time.Hour)/time.Hour)
	case span >= 2*time.Minute:
		return fmt.Sprintf("%d minutes", span.Round(time.Minute)/time.Minute)
	}
	return fmt.Sprintf("%d s", span.Round(time.Second)/time.Second)
}
