package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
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

// cpuTimeOf sums user and system time over all threads, to the nanosecond.
func cpuTimeOf(pid int) (total time.Duration) {
	for _, member := range family(pid) {
		const schedulerClock = 2 // as clock_getcpuclockid(3) makes the id
		var spent unix.Timespec
		if unix.ClockGettime(int32(^member<<3|schedulerClock), &spent) == nil {
			total += time.Duration(spent.Nano())
		}
	}
	return total
}

// ioOf returns a count of bytes that the kernel keeps.
func ioOf(pid int, label string) float64 {
	return numberAfter(procFields(fmt.Sprintf("/proc/%d/io", pid)), label)
}
