package block

import (
	"fmt"
	"slices"

	"github.com/coredns/coredns/plugin/metrics"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/zonedb"
)

// maxLabelledZones bounds what each query pays, as the prometheus plugin goes through all its zones for the label.
const maxLabelledZones = 100

// zoneLabels has CoreDNS's request metrics name the zones of a directory, as the auto plugin does.
type zoneLabels struct {
	metrics *metrics.Metrics
	log     keeper.Log
	added   []string
	tooMany bool
}

// LabelZonesIn names the block's prometheus plugin, which may be nil.
func (b *Block) LabelZonesIn(m *metrics.Metrics) { b.labels.metrics = m }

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
		l.log.Info(fmt.Sprintf("With more than %d zones in directories, "+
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
			l.metrics.AddZone(label)
			l.added = append(l.added, label)
		}
	}
}
