package authority

import (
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
	added   []string
	tooMany bool
}

func (l *zoneLabels) update(c *zonedb.DB) {
	if l.metrics == nil {
		return
	}
	var wanted []string
	for e := range c.Entries() {
		if e.Policy.Layer == zonedb.Directory && !e.Partial && len(wanted) <= maxLabelledZones {
			if label := metric.ZoneLabel(e.Origin); !slices.Contains(wanted, label) {
				wanted = append(wanted, label)
			}
		}
	}
	tooMany := len(wanted) > maxLabelledZones
	if tooMany && !l.tooMany {
		log.Infof("With more than %d zones in directories, CoreDNS's request metrics carry the server block's zone as their label", maxLabelledZones)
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
