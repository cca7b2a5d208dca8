// Command bench measures bin/coredns beside Knot, NSD, BIND and CoreDNS's file
// plugin. Each server runs on one core and its load on another, over loopback.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"syscall"
	"time"
)

const (
	serverCore = "0"
	clientCore = "1"
)

var (
	rounds   = flag.Int("rounds", 5, "how often each measurement is made")
	duration = flag.Duration("duration", 5*time.Second, "the length of each run of queries")
	records  = flag.Int("records", 1_000_000, "the size of the zone; the large one has ten times as many")
	only     = flag.String("only", "", "measure only the subjects that match this `regexp`")
	chart    = flag.String("chart", "", "write a chart to this SVG `file`")
	earlier  = flag.String("baseline", "", "an earlier `binary` to compare with")
	limit    = flag.String("limit", "build/limit", "the `binary` of ./bench/limit")
	coredns  = flag.String("coredns", "bin/coredns", "the `binary` to measure")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run() error {
	chosen, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	if runtime.GOOS != "linux" || runtime.NumCPU() < 2 {
		return errors.New("it needs Linux and two cores")
	}
	if out, err := exec.Command("taskset", "-a", "-c", "-p", clientCore, fmt.Sprint(os.Getpid())).CombinedOutput(); err != nil {
		return fmt.Errorf("taskset: %w: %s", err, out)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "authority-bench")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // nothing depends on it

	all := results{}
	subjects := slices.DeleteFunc(newSubjects(), func(s subject) bool { return !chosen.MatchString(s.name) })
	for round := range *rounds {
		log.Printf("round %d of %d", round+1, *rounds)
		if err := all.addRound(ctx, subjects, dir); err != nil {
			all.print(subjects) // what has been measured may have taken long
			return err
		}
	}
	all.print(subjects)
	if *chart != "" {
		return os.WriteFile(*chart, all.chart(), 0o644)
	}
	return nil
}

// addRound starts the subjects in turn. Those that are compared under standard
// queries then take turns of a second, as a shared machine's speed drifts by the minute.
func (r results) addRound(ctx context.Context, subjects []subject, dir string) error {
	var rivals []*trial
	for _, s := range subjects {
		t, err := s.start(ctx, dir)
		if err != nil {
			return err
		}
		defer func() { t.stop() }() // a restart replaces the function
		r[s.name] = append(r[s.name], t.figures)
		if s.ends {
			continue
		}
		if s.alone == nil {
			rivals = append(rivals, t)
		} else if err := t.finish(s.alone); err != nil {
			return err
		}
	}
	for turn := range 1 + int(duration.Seconds()) {
		for _, t := range rivals {
			if err := t.takeTurn(turn); err != nil {
				return t.explain(err)
			}
		}
	}
	for _, t := range rivals {
		if err := t.finish((*trial).measureLatency); err != nil {
			return err
		}
	}
	return nil
}
