package test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// life is a server that is taken through reloads, upgrades and stops. Each
// Corefile has files of its own, so an answer shows which one is in force.
type life struct {
	*server
	rng     *rand.Rand
	primary *server
	// taken is a port that the server cannot have.
	taken int
	// written counts the Corefiles, and serving is the one in force.
	written, serving int
	ours             bool
	// pid is that of the process which serves. After an upgrade it is not the one that was started.
	pid int
}

func TestReloadsUpgradesAndStopsInAnyOrder(t *testing.T) {
	t.Parallel()
	needLinux(t)
	primary := start(t, "copy:{PORT} {\ntransfer {\nto *\n}\nauthority db\n}", files{"db": head + "a TXT copied\n"})
	blocker, err := net.Listen("tcp", ":"+strconv.Itoa(testkit.Port(t)))
	check(t, err)
	t.Cleanup(func() { blocker.Close() })
	for seed := range uint64(8) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			l := &life{server: prepare(t, "", nil), rng: rand.New(rand.NewPCG(seed, 7)), primary: primary, taken: blocker.Addr().(*net.TCPAddr).Port}
			l.begin()
			for step := 0; step < 20 && !t.Failed(); step++ {
				l.step()
				l.expectServing()
			}
			l.terminate()
		})
	}
}

func (l *life) writeCorefile(ours bool, fault string) {
	l.written++
	zone := head + fmt.Sprintf("a TXT v%d\nwww CNAME a\n", l.written)
	files{fmt.Sprint("db", l.written): zone, fmt.Sprintf("dir%d/db.listed", l.written): zone}.Write(l.t, l.dir)
	options := ""
	if ours {
		options = testkit.Pick(l.rng, "", "inverse", "direct", "direct\ncompletion")
	}
	text := fmt.Sprintf(`.:{PORT} {
prometheus {METRICS}
health {READY} {
	lameduck 10m
}
file db%d example {
	%s
}
auto {
	directory dir%[1]d
}
secondary copy {
	transfer from %[3]s
}
}
%s`, l.written, options, l.primary.address, fault)
	if ours {
		text = oneWord.ReplaceAllString(text, "authority")
	}
	l.write("Corefile", text)
}

func (l *life) begin() {
	l.ours = l.rng.IntN(3) > 0
	l.writeCorefile(l.ours, "")
	l.argv = []string{corednsPath, "-pidfile", "pid"}
	l.run()
	l.serving, l.pid = l.written, l.cmd.Process.Pid
	// An upgraded server is no child of ours, so the harness does not end it.
	l.t.Cleanup(func() {
		if l.pid != 0 {
			_ = syscall.Kill(l.pid, syscall.SIGKILL) // it may have ended already
		}
	})
	l.awaitSockets()
	l.reloadCorefile() // which shows that it listens for signals
	l.awaitSockets()
}

// awaitSockets returns once a new instance reads both of its sockets. CoreDNS logs a start before that, and cannot stop
// a socket that it has yet to read: a reload that came in between would leave the instance to answer beside its successors.
func (l *life) awaitSockets() {
	l.await("a.copy TXT", "copied")
	l.expectAnswers()
}

func (l *life) signal(signal syscall.Signal, done string) {
	l.t.Helper()
	before := strings.Count(l.log(), done)
	check(l.t, syscall.Kill(l.pid, signal))
	eventually(l.t, "the log has "+done, func() bool { return strings.Count(l.log(), done) > before })
}

func (l *life) step() {
	choice, ours := l.rng.IntN(10), l.rng.IntN(3) > 0
	if l.pid != l.cmd.Process.Pid { // caddy cannot reload an upgraded process
		choice = 8 + choice%2
	}
	l.t.Logf("step %d, from authority: %v, towards it: %v", choice, l.ours, ours)
	switch {
	case choice < 4:
		l.writeCorefile(ours, "")
		l.signal(syscall.SIGUSR1, "Reloading complete")
		if !ours || !l.ours { // only we hand a copy on
			l.await("a.copy TXT", "copied")
		}
		l.serving, l.ours = l.written, ours
	case choice < 5:
		l.writeCorefile(ours, "other:{PORT} {\nforward\n}")
		l.signal(syscall.SIGUSR1, "[ERROR] SIGUSR1")
	case choice < 8:
		l.writeCorefile(ours, fmt.Sprintf("other:%d {\nwhoami\n}", l.taken))
		l.signal(syscall.SIGUSR1, "[ERROR] SIGUSR1")
	case choice < 9:
		l.upgrade()
	default:
		l.terminate()
		l.begin()
	}
}

func (l *life) upgrade() {
	old := l.pid
	l.signal(syscall.SIGUSR2, "Upgrade finished")
	eventually(l.t, "the new process has written its id", func() bool {
		if pid, err := strconv.Atoi(strings.TrimSpace(testkit.ReadFile(l.t, l.path("pid")))); err == nil {
			l.pid = pid
		}
		return l.pid != old
	})
	awaitEnd(l.t, old)
	l.askToReload(l.pid) // which it declines, but it listens for signals then
	l.await("a.copy TXT", "copied")
}

// terminate asks during the lameduck period, and cuts that short.
func (l *life) terminate() {
	l.signal(syscall.SIGTERM, "Going into lameduck")
	l.expectAnswers()
	check(l.t, syscall.Kill(l.pid, syscall.SIGKILL))
	awaitEnd(l.t, l.pid)
	l.pid = 0
}

func (l *life) expectAnswers() {
	version := fmt.Sprintf(`TXT "v%d"`, l.serving)
	for question, want := range map[string]string{"www.example TXT": version, "a.listed TXT": version, "a.copy TXT": "copied"} {
		for _, c := range []client{l.client, l.tcp()} {
			contains(l.t, testkit.Summary(c.ask(question)), "NOERROR aa", want)
		}
	}
}

func (l *life) expectServing() {
	l.expectAnswers()
	// An instance that failed to start, or was replaced, must have left nothing running.
	want := -1.0
	if l.ours {
		want = 3
	}
	l.expectMetric(want, "coredns_authority_zone_serial")
}
