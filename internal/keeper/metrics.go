package keeper

import "github.com/authority/authority/internal/metric"

var (
	failedLoads     = metric.NewCounter("failed_loads_total", "Loads of a zone file that ended in an error.", "zone")
	failedRefreshes = metric.NewCounter("secondary_failures_total", "Checks, transfers and saves of a secondary zone that failed, and its expiries.", "zone")
	transfers       = metric.NewCounter("secondary_transfers_total", "Transfers that a secondary took, by form.", "zone", "type")
)
