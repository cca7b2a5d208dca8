// Package simulation takes fleets of whole servers through months of accidents, on a simulated clock, disk and network.
// It has only tests. See docs/development.md.
package simulation

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/testkit"
)

var (
	seeds     = flag.Uint64("seeds", 250, "how many fleets to simulate")
	firstSeed = flag.Uint64("from", 1, "the seed of the first fleet")
	onlySeed  = flag.Uint64("seed", 0, "simulate only this fleet")
	shortened = flag.Int("shorten", 5, "of how many failures to shorten the story")
	traces    = flag.Bool("logs", false, "print the servers' logs and serials with the story")
)

func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1) // on which goroutines mostly run in the same order
	// Beside a large heap, the servers do not find it worthwhile to return memory. This one is never touched.
	ballast := make([]byte, 1<<30)
	debug.SetGCPercent(5)
	code := m.Run()
	runtime.KeepAlive(ballast)
	os.Exit(code)
}

// The story of a failure is of use only if its seed leads to it again.
func TestALossIsFoundAgainAndToldInAFewLines(t *testing.T) {
	p := planOf(1)
	p.steps = append(p.steps[:20], step{accident: func(f *fleet) {
		f.files[2].updated["unsent"] = true
	}})
	first, second := p.run(t), p.run(t)
	if !strings.Contains(first.failure, "acknowledged update") || second.failure != first.failure {
		t.Fatal(first, second)
	}
	if short := p.shorten(t, first); len(short.lines) > 5 || short.failure != first.failure {
		t.Error(short)
	}
}

func TestFleets(t *testing.T) {
	first, count, failures := *firstSeed, *seeds, 0
	if *onlySeed != 0 {
		first, count = *onlySeed, 1
	}
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			p := planOf(seed)
			s := p.run(t)
			if s.failure == "" {
				if *traces {
					t.Log(s)
				}
				return
			}
			if failures++; failures <= *shortened {
				s = p.shorten(t, s)
			}
			t.Errorf("seed %d:%v", seed, s)
		})
	}
}

// plan is a fleet's life. Each step has random numbers of its own, so that others can be left out.
type plan struct {
	seed uint64
	// prepare, if set, changes the fleet that the seed has made.
	prepare func(*fleet)
	steps   []step
}

// step is an accident, or a pause if it has none.
type step struct {
	accident func(*fleet)
	luck     uint64
	pause    time.Duration
}

// planOf has accidents come in bursts, so that they meet each other. Most lives last two months, and some six.
func planOf(seed uint64) plan {
	p, rng := plan{seed: seed, prepare: favouriteOf(seed).prepare}, rand.New(rand.NewPCG(seed, 1))
	lots, left := lotsOf(seed), 60*day
	if rng.IntN(20) == 0 {
		left = 180 * day
	}
	for left > 0 {
		for range 1 + rng.IntN(6) {
			p.steps = append(p.steps, step{accident: testkit.Pick(rng, lots...), luck: rng.Uint64()})
			p.steps = append(p.steps, step{pause: testkit.Pick(rng, 0, 0, 30*time.Millisecond, 2*time.Second, time.Minute)})
		}
		pause := testkit.Pick(rng, 9*time.Hour, 3*day, 6*day, 12*day)
		p.steps, left = append(p.steps, step{pause: pause}), left-pause
	}
	return p
}

func (p plan) run(t *testing.T) *story {
	s := new(story)
	contain.ReportTo(func(line string) {
		if !strings.Contains(line, plantedPanic) {
			s.fail("a server panics: %s", line)
		}
	})
	cryptotest.SetGlobalRandom(t, p.seed)
	watchdog := time.AfterFunc(time.Minute, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprint("seed ", p.seed, " is stuck: the clock stands still while a goroutine waits for a mutex"))
	})
	defer watchdog.Stop()
	t.Setenv("GODEBUG", "tracebacklabels=1") // so that the trace of a panic names the seed
	pprof.Do(t.Context(), pprof.Labels("seed", fmt.Sprint(p.seed)), func(context.Context) {
		synctest.Test(t, func(t *testing.T) {
			f := newFleet(t, p, s)
			defer f.shutDown()
			f.live(p.steps)
		})
	})
	return s
}

func (f *fleet) live(steps []step) {
	f.startAll()
	for _, s := range steps {
		if s.accident != nil {
			f.rng = rand.New(rand.NewPCG(s.luck, 0))
			s.accident(f)
		}
		if f.pass(s.pause); f.failure != "" {
			return
		}
	}
	f.tell("the accidents end")
	f.recover()
	f.compareWithFreshFleet()
}

// shorten leaves out all the steps without which the plan fails in the same way, and returns that story.
func (p plan) shorten(t *testing.T, s *story) *story {
	for size := len(p.steps) / 2; size > 0; size /= 2 {
		for end := len(p.steps); end > 0; end -= size {
			shorter := plan{p.seed, p.prepare, slices.Concat(p.steps[:max(0, end-size)], p.steps[end:])}
			if told := shorter.run(t); told.failure == s.failure {
				p, s = shorter, told
			}
		}
	}
	return s
}
