package keeper

import "github.com/authority/authority/internal/metric"

var (
	failedLoads     = metric.NewZoneCounter("failed_loads_total", "Loads of a zone file that ended in an error.", nil)
	failedRefreshes = metric.NewZoneCounter("secondary_failures_total",
		"Checks, transfers and saves of a secondary zone that failed, and its expiries.", nil)
	transfers = countersBy("type", "secondary_transfers_total", "Transfers that a secondary took, by form.", "AXFR", "IXFR")
	updates   = countersBy("result", "updates_total", "Dynamic updates, by their outcome.",
		"changed", "unchanged", "unmet", "refused", "failed", "forwarded")
)

func countersBy(label, name, help string, values ...string) map[string]*metric.ZoneCounter {
	counters := map[string]*metric.ZoneCounter{}
	for _, value := range values {
		counters[value] = metric.NewZoneCounter(name, help, map[string]string{label: value})
	}
	return counters
}
