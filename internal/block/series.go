package block

import (
	"maps"
	"sync"

	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/prometheus/client_golang/prometheus"
)

// RequestSeries takes a zone out of CoreDNS's request metrics, once no prometheus plugin has the label that we added.
// It does so at a scrape, as a query that is under way when its zone goes is still counted under that label.
type RequestSeries struct {
	mu sync.Mutex
	// plugins are those of the blocks that serve, or are about to.
	plugins map[*metrics.Metrics]bool
	added   map[string]bool
}

func newRequestSeries() *RequestSeries {
	return &RequestSeries{plugins: map[*metrics.Metrics]bool{}, added: map[string]bool{}}
}

func (s *RequestSeries) follow(m *metrics.Metrics) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.plugins[m] = true
}

func (s *RequestSeries) unfollow(m *metrics.Metrics) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.plugins, m)
}

func (s *RequestSeries) addLabel(m *metrics.Metrics, label string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m.AddZone(label)
	s.added[label] = true
}

// Describe implements prometheus.Collector.
func (*RequestSeries) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector, and yields nothing. The scrape that calls it may still get what it deletes.
func (s *RequestSeries) Collect(chan<- prometheus.Metric) {
	s.mu.Lock()
	defer s.mu.Unlock()
	unused := maps.Clone(s.added)
	for m := range s.plugins {
		for _, label := range m.ZoneNames() {
			delete(unused, label)
		}
	}
	for label := range unused {
		for _, vector := range []*prometheus.MetricVec{
			vars.RequestCount.MetricVec, vars.RequestDo.MetricVec, vars.RequestDuration.MetricVec,
			vars.RequestSize.MetricVec, vars.ResponseRcode.MetricVec, vars.ResponseSize.MetricVec,
		} {
			vector.DeletePartialMatch(prometheus.Labels{"zone": label})
		}
		delete(s.added, label)
	}
}
