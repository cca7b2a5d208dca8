package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

type measure string

const (
	loadTime       measure = "Load, s"
	settledMemory  measure = "Settled, MiB"
	loadMemory     measure = "Peak of the load, MiB"
	busyMemory     measure = "After queries, MiB"
	peakMemory     measure = "Peak, MiB"
	throughput     measure = "Queries per CPU-second"
	latency        measure = "p99, ms"
	changeCPU      measure = "CPU for a change, ms"
	changeBytes    measure = "Written for a change, KiB"
	changeDelay    measure = "Until a change is served, s"
	startCPU       measure = "CPU for the first start, s"
	restartCPU     measure = "CPU for a restart, s"
	restartTime    measure = "Restart, s"
	restartPeak    measure = "Peak of a restart to settled"
	transferCPU    measure = "CPU for an AXFR, s"
	statusTime     measure = "authq status, s"
	pageTime       measure = "The page, s"
	auditTime      measure = "authq audit, s"
	auditMemory    measure = "Memory after an audit to that before"
	fileAuditTime  measure = "authq audit PATH, s"
	planTime       measure = "authq plan, s"
	listTime       measure = "authq list, s"
	filterTime     measure = "authq list with a text, s"
	addTime        measure = "authq add, s"
	forcedTime     measure = "authq add --force, s"
	historyTime    measure = "authq history of all zones, s"
	longestDelay   measure = "Longest delay, ms"
	smallNetwork   measure = "CPU for an address of a /24, µs"
	middleNetwork  measure = "CPU for an address of a /16, µs"
	largeNetwork   measure = "CPU for an address of a /8, µs"
	reloadCPU      measure = "CPU for a reload, s"
	reloadBytes    measure = "Read for a reload, KiB"
	updateRate     measure = "Updates a second"
	busyUpdateRate measure = "Updates a second beside queries"
	quietLatency   measure = "p99 without updates, ms"
	longestAfter   measure = "Longest delay just after updates, ms"
	lostQueries    measure = "Lost"
	relativeCost   measure = "Cost against a standard query"
)

// figures is the outcome of one trial.
type figures map[measure]float64

// results has each subject's figures, round by round.
type results map[string][]figures

func (r results) series(subject string, m measure) (values []float64) {
	for _, round := range r[subject] {
		if value, ok := round[m]; ok {
			values = append(values, value)
		}
	}
	return values
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// ratios divides within each round, as the machine's speed drifts between them.
func ratios(above, below []float64) (quotients []float64) {
	for i := range min(len(above), len(below)) {
		quotients = append(quotients, above[i]/below[i])
	}
	return quotients
}

func format(value float64) string {
	switch {
	case math.IsNaN(value):
		return ""
	case value >= 10_000:
		return fmt.Sprintf("%.0f,000", value/1000)
	case value >= 20 || value == 0:
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.2f", value)
}

// print writes two tables in Markdown.
func (r results) print(subjects []subject) {
	columns := []measure{loadTime, settledMemory, busyMemory, peakMemory, throughput, latency}
	fmt.Printf("| Median of %d rounds |", *rounds)
	for _, m := range columns {
		fmt.Printf(" %s |", m)
	}
	fmt.Printf("\n|---|%s\n", strings.Repeat("--:|", len(columns)))
	for _, s := range subjects {
		fmt.Printf("| %s |", s.name)
		for _, m := range columns {
			fmt.Printf(" %s |", format(median(r.series(s.name, m))))
		}
		fmt.Println()
	}

	fmt.Print("\n| Within each round | Median | Range |\n|---|--:|--:|\n")
	row := func(what string, values []float64) {
		if len(values) > 0 {
			fmt.Printf("| %s | %s | %s to %s |\n", what, format(median(values)), format(slices.Min(values)), format(slices.Max(values)))
		}
	}
	between := func(m measure, above, below string) []float64 { return ratios(r.series(above, m), r.series(below, m)) }
	faster := knot
	if median(r.series(nsd, throughput)) > median(r.series(knot, throughput)) {
		faster = nsd
	}
	row("Queries: the chain to *file*", between(throughput, chain, file))
	row("Queries: the chain to "+faster, between(throughput, chain, faster))
	row("Queries: `direct` to "+faster+", the faster of NSD and Knot", between(throughput, direct, faster))
	for _, name := range []string{usualDirect, usualChain, usualACL, usualCache, usualSplit} {
		row("Queries to Knot's: "+name, between(throughput, name, knot))
	}
	row("Queries over TCP: `direct` to Knot", between(throughput, directTCP, knotTCP))
	row("Queries with cookies and a rate limit: `direct` to Knot", between(throughput, guarded, guardedKnot))
	row("Queries: `direct` to its limit, a fixed reply", between(throughput, direct, directLimit))
	row("Queries: the chain to its limit, no lookup", between(throughput, chain, chainLimit))
	row("Queries: 10,000 zones to one", between(throughput, manyZones, chain))
	row("Load time to Knot's", between(loadTime, chain, knot))
	row("Load time: ten times the records to once", between(loadTime, large, chain))
	row("Settled memory to Knot's", between(settledMemory, chain, knot))
	row("Signed: load time to Knot's", between(loadTime, signed, signedKnot))
	row("Signed: peak memory of the load to settled", ratios(r.series(signed, loadMemory), r.series(signed, settledMemory)))
	row("Signed: queries with DO, the chain to Knot", between(throughput, signed, signedKnot))
	row("Signed: queries with DO, `direct` to Knot", between(throughput, signedD, signedKnot))
	row("Signed: missing names, the chain to Knot", between(throughput, denying, denyingKnot))
	row("Signed: missing names, `direct` to Knot", between(throughput, denyingD, denyingKnot))
	row("Signed: CPU for an AXFR to Knot's", between(transferCPU, sending, sendingKnot))
	row("Restart: time with `storage` to that without", between(restartTime, restartedStored, restarted))
	row("Restart with `sign`: s", r.series(restartedSigned, restartTime))
	row("The same: CPU to that of the first signing", ratios(r.series(restartedSigned, restartCPU), r.series(restartedSigned, startCPU)))
	row("The same with a fifth of the records: peak to settled memory", r.series(restartedSignedSmall, restartPeak))
	for _, name := range []string{reloading, reloadingD} {
		row("Peak to settled memory: "+name, ratios(r.series(name, peakMemory), r.series(name, settledMemory)))
		row("Queries lost: "+name, r.series(name, lostQueries))
	}
	row("Cost of an inverse query to a standard one", r.series(inverse, relativeCost))
	row("Cost of a completion query to a standard one", r.series(completion, relativeCost))
	row("The same over 10,000 zones: inverse", r.series(inverseMany, relativeCost))
	row("The same over 10,000 zones: completion", r.series(completionMany, relativeCost))
	row("One added record: CPU, ms", r.series(changed, changeCPU))
	row("One added record: CPU to Knot's", between(changeCPU, changed, changedKnot))
	row("One added record: CPU to that in a hundredth the records", between(changeCPU, changed, changedSmall))
	row("One added record: written, KiB", r.series(changed, changeBytes))
	row("One added record: from NOTIFY until it is served, s", r.series(changed, changeDelay))
	row("After 10,000 changes: queries to a fresh zone's", between(throughput, worn, fresh))
	row("After 10,000 changes: memory to a fresh zone's", between(busyMemory, worn, fresh))
	for i, count := range secondaryCounts {
		row(fmt.Sprintf("First transfers of %d zones: CPU, s", count), r.series(secondaries(count), startCPU))
		if i > 0 {
			row("The same to a tenth as many", between(startCPU, secondaries(count), secondaries(secondaryCounts[i-1])))
		}
	}
	for _, size := range []string{"", tiny} {
		row("10,000 members"+size+": time to Knot's", between(loadTime, members+size, membersKnot+size))
		row("The same: memory", between(settledMemory, members+size, membersKnot+size))
		row("The same: peak memory", between(loadMemory, members+size, membersKnot+size))
	}
	for _, name := range []string{updated, updatedKnot, updatedBIND} {
		row("Updates a second: "+name, r.series(name, updateRate))
	}
	rival := updatedBIND
	if median(r.series(updatedKnot, updateRate)) > median(r.series(updatedBIND, updateRate)) {
		rival = updatedKnot
	}
	row("Updates a second to those of the faster peer", between(updateRate, updated, rival))
	for _, name := range []string{updated, updatedKnot, updatedBIND} {
		row("Beside 10,000 queries a second: "+name, r.series(name, busyUpdateRate))
		row("The p99 of those queries to that without updates", ratios(r.series(name, latency), r.series(name, quietLatency)))
		row("The longest delay just after the updates, ms; 1000 is a lost query", r.series(name, longestAfter))
	}
	row("The p99 beside updates to BIND's", between(latency, updated, updatedBIND))
	row("Signing with NSEC3: time to kzonesign's", between(loadTime, signing, signingKnot))
	row("One update of a signed zone: CPU, ms", r.series(signedUpdated, changeCPU))
	row("The same to that in a hundredth the records", between(changeCPU, signedUpdated, signedUpdatedSmall))
	row("With 100,000 zones: `authq status`, s", r.series(watched, statusTime))
	row("The same: the page, s", r.series(watched, pageTime))
	for _, name := range []string{audited, auditedMany} {
		for _, m := range []measure{auditTime, auditMemory, fileAuditTime, planTime, longestDelay} {
			row(fmt.Sprintf("%s: %s", name, m), r.series(name, m))
		}
		row(name+": p99 before audits, ms", r.series(name, quietLatency))
		row(name+": p99 beside audits, ms", r.series(name, latency))
	}
	for _, name := range []string{commanded, commandedMany} {
		for _, m := range []measure{listTime, filterTime, addTime, forcedTime, historyTime} {
			row(fmt.Sprintf("%s: %s", name, m), r.series(name, m))
		}
	}
	for _, name := range []string{listing, listingMany} {
		for _, m := range []measure{smallNetwork, middleNetwork, largeNetwork} {
			row(fmt.Sprintf("%s: %s", name, m), r.series(name, m))
		}
	}
	row("Corefile reload with 10,000 untouched zones: CPU, s", r.series(reloadedMany, reloadCPU))
	row("The same: read, KiB", r.series(reloadedMany, reloadBytes))
	for _, name := range []string{direct, chain, manyZones} {
		for _, m := range []measure{loadTime, settledMemory, throughput} {
			row(fmt.Sprintf("To the baseline, %s: %s", name, m), between(m, name, baseline+name))
		}
	}
	for _, m := range []measure{updateRate, busyUpdateRate, latency, longestAfter} {
		row(fmt.Sprintf("To the baseline, %s: %s", updated, m), between(m, updated, baseline+updated))
	}
}
