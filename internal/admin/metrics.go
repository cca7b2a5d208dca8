package admin

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/internal/zonedb"
)

var (
	secondaryAge    = metric.NewZoneGauge("secondary_age_seconds", "The time since a primary last vouched for the copy.")
	secondaryExpiry = metric.NewZoneGauge("secondary_expiry_seconds",
		"The time until the copy expires, or zero if there is none to serve.")
	signatureExpiry = metric.NewZoneGauge("signature_expiry_seconds",
		"The time until the first signature of a zone that is signed here expires.")
	zoneSignatures = metric.NewZoneGauge("zone_signature_expiry_seconds",
		"The time until the first signature of any signed zone expires.")
	zoneSerial  = metric.NewZoneGauge("zone_serial", "The serial of the zone as it is served.")
	zoneState   = metric.NewZoneGauge("zone_state", "Always 1, with the zone's state as its label.", "state")
	zoneHealthy = metric.NewZoneGauge("zone_healthy", "1 if authq status finds nothing wrong with the zone, and 0 otherwise.")
	zoneTrust   = metric.NewZoneGauge("zone_trust_broken",
		"1 if no DS of the parent leads to a key that signs, or a secondary has keys that the server lacks, and 0 otherwise.")
	zoneRecords = metric.NewZoneGauge("zone_records", "The number of records in the zone.")
	zoneLeftOut = metric.NewZoneGauge("zone_left_out_records",
		"The number of records of the zone's source that are not served.")
	zoneLagging = metric.NewZoneGauge("zone_lagging_secondaries",
		"The number of notified secondaries that are not known to have the zone's serial.")
	faultCount = metric.NewGauge("faults", "The number of faults that belong to no one zone.", "kind")
	buildInfo  = metric.NewGauge("build_info", "Always 1, with the plugin's version as its label.", "version")
)

// Collector returns the console of what is served, or nil. It reads that one's databases at each scrape, so that a
// zone's series go when it does.
type Collector func() *Console

// Describe implements prometheus.Collector.
func (Collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		secondaryAge, secondaryExpiry, signatureExpiry, faultCount, buildInfo,
		zoneSignatures, zoneSerial, zoneState, zoneHealthy, zoneTrust, zoneRecords, zoneLeftOut, zoneLagging,
	} {
		out <- desc
	}
}

// Collect implements prometheus.Collector. It lets the zone that is worse off speak for two with the same labels.
func (current Collector) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.MustNewConstMetric(buildInfo, prometheus.GaugeValue, 1, version.String())
	c := current()
	if c == nil {
		return
	}
	counts := map[control.FaultKind]float64{}
	for _, fault := range c.faults() {
		counts[fault.Kind]++
	}
	for _, kind := range control.FaultKinds {
		out <- prometheus.MustNewConstMetric(faultCount, prometheus.GaugeValue, counts[kind], string(kind))
	}
	seen := map[[3]string]bool{}
	for _, status := range c.statuses(zonedb.Selection{}) {
		if labels := [3]string{metric.ZoneLabel(status.of.Origin), status.Class, status.View}; !seen[labels] {
			seen[labels] = true
			status.collect(out, labels[:])
		}
	}
}

func (s *zoneStatus) collect(out chan<- prometheus.Metric, labels []string) {
	gauge := func(desc *prometheus.Desc, value float64) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	out <- prometheus.MustNewConstMetric(zoneState, prometheus.GaugeValue, 1, append(labels, string(s.State))...)
	gauge(zoneHealthy, oneIf(s.IsWell()))
	if s.Serial != nil {
		gauge(zoneSerial, float64(*s.Serial))
		gauge(zoneRecords, float64(s.Records))
		gauge(zoneLeftOut, float64(s.LeftOut))
	}
	if !s.SignaturesEnd.IsZero() {
		gauge(zoneSignatures, time.Until(s.SignaturesEnd).Seconds())
		if s.of.block.Stanzas[s.of.Policy.Number].Signing.On {
			gauge(signatureExpiry, time.Until(s.SignaturesEnd).Seconds())
			gauge(zoneTrust, oneIf(s.IsTrustBroken))
		}
	}
	if s.secondaries != nil {
		lagging := 0.0
		for _, secondary := range s.secondaries {
			lagging += oneIf(secondary.Lags)
		}
		gauge(zoneLagging, lagging)
	}
	switch state, isSecondary := s.of.block.Zones.Copy(s.of.Entry); {
	case state.Zone != nil:
		gauge(secondaryAge, time.Since(state.Refreshed).Seconds())
		gauge(secondaryExpiry, max(0, time.Until(state.Expires()).Seconds()))
	case isSecondary:
		gauge(secondaryExpiry, 0)
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// Origins returns the zones that are served. The hints count as the root.
func (current Collector) Origins() metric.Origins {
	c := current()
	if c == nil {
		return nil
	}
	origins := metric.Origins{}
	for z := range c.selected(zonedb.Selection{}) {
		origins[z.Origin.Key()] = true
	}
	for _, b := range c.Blocks {
		if slices.ContainsFunc(b.Stanzas, func(s *config.Stanza) bool { return s.Hints != "" }) {
			origins[dnsname.Root.Key()] = true
		}
	}
	return origins
}
