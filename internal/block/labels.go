package block

import (
	"fmt"
	"slices"

	"github.com/coredns/coredns/plugin/metrics"

	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/zonedb"
)

// maxLabelledZones bounds what each query pays, as the prometheus plugin goes through all its zones for the label.
const maxLabelledZones = 100

// zoneLabels has CoreDNS's request metrics name the zones of a directory, as the auto plugin does.
type zoneLabels struct {
	metrics *metrics.Metrics
	shared  *Shared
	added   []string
	tooMany bool
}

// LabelZonesIn names the block's prometheus plugin, which may be nil. ReleaseLabels must follow.
func (b *Block) LabelZonesIn(m *metrics.Metrics) {
	if m != nil {
		b.labels.metrics = m
		b.shared.Series.follow(m)
	}
}

// ReleaseLabels is for a block that gets no more queries.
func (b *Block) ReleaseLabels() { b.shared.Series.unfollow(b.labels.metrics) }

func (l *zoneLabels) update(db *zonedb.DB) {
	if l.metrics == nil {
		return
	}
	var wanted []string
	for e := range db.Entries() {
		if e.Policy.Layer == zonedb.Directory && !e.Partial && len(wanted) <= maxLabelledZones {
			if label := metric.ZoneLabel(e.Origin); !slices.Contains(wanted, label) {
				wanted = append(wanted, label)
			}
		}
	}
	tooMany := len(wanted) > maxLabelledZones
	if tooMany && !l.tooMany {
		l.shared.log.Info(fmt.Sprintf("With more than %d zones in directories, "+
			"CoreDNS's request metrics carry the server block's zone as their label", maxLabelledZones))
	}
	if l.tooMany = tooMany; tooMany {
		wanted = nil
	}
	l.added = slices.DeleteFunc(l.added, func(label string) bool {
		gone := !slices.Contains(wanted, label)
		if gone {
			l.metrics.RemoveZone(label)
		}
		return gone
	})
	for _, label := range wanted {
		if !slices.Contains(l.metrics.ZoneNames(), label) { // the block's own zones are not ours to remove
			l.shared.Series.addLabel(l.metrics, label)
			l.added = append(l.added, label)
		}
	}
}
