package keys

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
)

// Trust is what is known of the way from the parent to the zone's keys. It never changes. The zero value objects to nothing.
type Trust struct {
	// Break is empty unless a server of the parent has DS records, and none of them leads to a key that signs.
	Break string
	// deadEnds has those records. isVouchedFor is set if the parent has answered without any.
	deadEnds     []record.Record
	isVouchedFor bool
	// files and history have the keys that the zone knows. givenUp has the tags of those that it is to do without.
	files   []*signer.Key
	history *signer.History
	givenUp []uint16
}

// trust needs a signer.
func (r *Ring) trust() Trust {
	t := Trust{deadEnds: r.deadEnds(), files: r.files.List, givenUp: r.givenUp()}
	t.history = &signer.History{Current: r.history.Current, Past: slices.Clone(r.history.Past)}
	t.isVouchedFor = r.parent.answers != nil && t.deadEnds == nil
	if t.deadEnds != nil {
		t.Break = fmt.Sprintf("validators fail, as no DS of the parent leads to a key that signs: it has the DS of %s. "+
			"If that key is yours and has gone missing, put its files into %s. Or else give the parent the DS that the status shows",
			ListTags(tagsIn(t.deadEnds)), r.settings.Dir)
	}
	if t.SparesUnseen() {
		t.Break += ". Until then, no secondary that may have a valid version gets this one. To send it anyway, " +
			r.settings.HowToRun(control.Settle, "--keep", string(control.KeepServed))
	}
	return t
}

// parentsAnswers goes by the history until the parent has answered, so that a break outlasts a restart.
func (r *Ring) parentsAnswers() [][]record.Record {
	if r.parent.answers != nil || r.settings.Rollover.Parents == nil || r.history.DeadEnds == nil {
		return r.parent.answers
	}
	var ds []record.Record
	for _, data := range r.history.DeadEnds {
		ds = append(ds, record.Record{Owner: r.settings.Origin, Type: dns.TypeDS, Class: dns.ClassINET, Data: data})
	}
	return [][]record.Record{ds}
}

func (r *Ring) deadEnds() (ds []record.Record) {
	for _, answer := range r.parentsAnswers() {
		if !r.signer.IsEnteredBy(answer) {
			ds = append(ds, answer...)
		}
	}
	return ds
}

// givenUp includes the keys that are withdrawn, whose names end in their tags.
func (r *Ring) givenUp() []uint16 {
	tags := slices.Clone(r.history.GivenUp)
	for _, name := range r.files.Withdrawn {
		if tag, err := strconv.ParseUint(name[strings.LastIndex(name, "+")+1:], 10, 16); err == nil {
			tags = append(tags, uint16(tag))
		}
	}
	return tags
}

// Missed takes the keys that sign a secondary's DNSKEY set. It returns the tags of those that validators may need, and
// that our version would take away.
func (t *Trust) Missed(theirs []*signer.Key) (tags []uint16) {
	for _, k := range theirs {
		switch {
		case t.history == nil || t.isVouchedFor || slices.Contains(t.givenUp, k.Tag()):
		case t.deadEnds != nil && slices.ContainsFunc(t.deadEnds, k.IsNamedBy):
			tags = append(tags, k.Tag())
		case t.deadEnds == nil && t.history.Misses(k, theirs):
			tags = append(tags, k.Tag())
		}
	}
	return tags
}

// IsOurs reports whether a DS is for a key that the zone has, or has given up.
func (t *Trust) IsOurs(ds record.Record) bool {
	isNamed := func(k *signer.Key) bool { return k.IsNamedBy(ds) }
	isUsed := t.history != nil && slices.Contains(t.history.Tags(), tagOf(ds))
	return isUsed || slices.ContainsFunc(t.files, isNamed) || slices.Contains(t.givenUp, tagOf(ds))
}

// SparesUnseen reports whether a secondary whose keys are not known is to be left with what it has.
func (t *Trust) SparesUnseen() bool {
	return slices.ContainsFunc(tagsIn(t.deadEnds), func(tag uint16) bool { return !slices.Contains(t.givenUp, tag) })
}

// GiveUp takes the operator's word that the zone is to do without some keys, and without those that only the parent has.
func (r *Ring) GiveUp(tags []uint16, at Moment) Next {
	const mostKept = 32
	if !r.isInUse(at) {
		return Next{}
	}
	all := slices.Concat(r.history.GivenUp, tags, tagsIn(r.deadEnds()))
	r.history.GivenUp = all[max(0, len(all)-mostKept):]
	return r.settle(at)
}

func tagOf(ds record.Record) uint16 { return binary.BigEndian.Uint16(ds.Data) }

func tagsIn(ds []record.Record) (tags []uint16) {
	for _, r := range ds {
		tags = append(tags, tagOf(r))
	}
	slices.Sort(tags)
	return slices.Compact(tags)
}

// ListTags names keys in a message.
func ListTags(tags []uint16) string {
	var texts []string
	for _, tag := range tags {
		texts = append(texts, "key "+strconv.Itoa(int(tag)))
	}
	return strings.Join(texts, " and ")
}
