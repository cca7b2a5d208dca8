package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// family returns a process and its descendants, as NSD has several.
func family(pid int) []int {
	pids := []int{pid}
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid)) // the pattern is well-formed
	for _, list := range lists {
		for _, child := range procFields(list) {
			if childPID, err := strconv.Atoi(child); err == nil {
				pids = append(pids, family(childPID)...)
			}
		}
	}
	return pids
}

// procFields gives nothing for a process that has ended.
func procFields(path string) []string {
	text, _ := os.ReadFile(path)
	return strings.Fields(string(text))
}

func numberAfter(fields []string, label string) float64 {
	for i := 1; i < len(fields); i++ {
		if fields[i-1] == label {
			value, _ := strconv.ParseFloat(fields[i], 64)
			return value
		}
	}
	return 0
}

// memoryOf returns the proportional set size in MiB, now and at its peak. The
// kernel keeps a peak only for the resident size, so the most that any of the
// processes has given back since its own is added.
func memoryOf(pid int) (now, peak float64) {
	returned := 0.0
	for _, member := range family(pid) {
		status := procFields(fmt.Sprintf("/proc/%d/status", member))
		now += numberAfter(procFields(fmt.Sprintf("/proc/%d/smaps_rollup", member)), "Pss:") / 1024
		returned = max(returned, (numberAfter(status, "VmHWM:")-numberAfter(status, "VmRSS:"))/1024)
	}
	return now, now + returned
}

// cpuTimeOf sums user and system time over all threads.
func cpuTimeOf(pid int) (total time.Duration) {
	const utimeField, tick = 11, 10 * time.Millisecond
	for _, member := range family(pid) {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", member))
		_, afterName, _ := strings.Cut(string(text), ") ")
		if fields := strings.Fields(afterName); len(fields) > utimeField+1 {
			for _, field := range fields[utimeField : utimeField+2] {
				ticks, _ := strconv.Atoi(field)
				total += time.Duration(ticks) * tick
			}
		}
	}
	return total
}
