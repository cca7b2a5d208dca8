// Package metric names the plugin's metrics as CoreDNS does its own.
package metric

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/authority/authority/internal/dnsname"
)

const namespace, subsystem = "coredns", "authority"

// NewCounter registers a counter.
func NewCounter(name, help string, labels ...string) *prometheus.CounterVec {
	options := prometheus.CounterOpts{Namespace: namespace, Subsystem: subsystem, Name: name, Help: help}
	return promauto.NewCounterVec(options, labels)
}

// NewGauge describes a gauge.
func NewGauge(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(namespace, subsystem, name), help, labels, nil)
}

// NewZoneGauge describes a gauge with the labels zone, class and view.
func NewZoneGauge(name, help string, moreLabels ...string) *prometheus.Desc {
	return NewGauge(name, help, append([]string{"zone", "class", "view"}, moreLabels...)...)
}

// ZoneLabel spells an origin.
func ZoneLabel(origin dnsname.Name) string { return strings.ToLower(origin.String()) }
