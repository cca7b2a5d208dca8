// Package test runs the built binaries and talks to them over real sockets, on loopback.
package test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

type files = testkit.Files

var (
	check      = testkit.Check
	contains   = testkit.Contains
	eventually = testkit.Eventually
	expect     = testkit.Expect
	query      = testkit.Query
)

const testVersion = "0123abc"

var binDir, corednsPath, authqPath string

// head starts most zones of these tests.
const head = "$TTL 300\n@ SOA ns.other. admin.other. 1 3600 600 86400 60\n@ NS ns.other.\n"

// high is a serial above the clock, and highHead starts a zone with it. The serials that the server chooses then rise by one.
const high = testkit.HighSerial

var highHead = withSerial(high)

func withSerial(serial int) string {
	return strings.Replace(head, " 1 ", fmt.Sprintf(" %d ", serial), 1)
}

func denial(origin string) string {
	return "ns " + origin + " 60 SOA ns.other. admin.other. 1 3600 600 86400 60"
}

func TestMain(m *testing.M) {
	binDir = filepath.Join(testkit.Root(), "build", "test")
	if raceEnabled {
		binDir += "-race"
	}
	corednsPath = cmp.Or(os.Getenv("AUTHORITY_COREDNS"), filepath.Join(binDir, "coredns"))
	authqPath = filepath.Join(binDir, "authq")
	if os.Getenv(isolatedVariable) != "" { // the test outside has built them
		os.Exit(m.Run())
	}
	build := exec.Command("go", "build", "-race="+strconv.FormatBool(raceEnabled), "-ldflags=-X github.com/authority/authority/internal/version.Commit="+testVersion,
		"-o", binDir+"/", "../plugin/coredns", "../cmd/authq")
	if !raceEnabled {
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
	}
	if out, err := build.CombinedOutput(); err != nil {
		log.Fatalf("%v\n%s", err, out)
	}
	// Most tests wait on timers, not on the processor.
	if err := flag.Set("test.parallel", "8"); err != nil {
		log.Fatal(err)
	}
	os.Exit(m.Run())
}

// process is a program that a test started. It is ended when the test is.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	exited chan struct{}
	mu     sync.Mutex
	output bytes.Buffer
	// mayPanic is set by a test that has planted one.
	mayPanic bool
}

func launch(t *testing.T, dir string, argv ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: exec.Command(argv[0], argv[1:]...), exited: make(chan struct{})}
	// The pipe is ours, so that it outlasts a process which hands it to a successor.
	output, input, err := os.Pipe()
	check(t, err)
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, input, input
	check(t, errors.Join(p.cmd.Start(), input.Close()))
	drained := make(chan struct{})
	go func() {
		_, _ = io.Copy(p, output) // it ends with the last writer
		output.Close()
		close(drained)
	}()
	go func() {
		_ = p.cmd.Wait() // tests read the state
		select {
		case <-drained:
		case <-time.After(3 * time.Second):
		}
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.stop(syscall.SIGTERM)
		if output := p.log(); strings.Contains(output, "DATA RACE") || strings.Contains(output, "panic") && !p.mayPanic {
			t.Errorf("%s broke:\n%s", argv[0], output)
		} else if t.Failed() {
			t.Logf("%s said:\n%s", argv[0], output[max(0, len(output)-3000):])
		}
	})
	return p
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

func (p *process) log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) awaitLog(text string, times int) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("the log has %q %d time(s)", text, times), func() bool {
		if p.hasEnded() {
			p.t.Fatal("the process has ended")
		}
		return strings.Count(p.log(), text) >= times
	})
}

// expectLog waits for each part, as a server may answer before its line about that has come through the pipe.
// Unlike awaitLog, it takes a process that has ended.
func (p *process) expectLog(parts ...string) {
	p.t.Helper()
	for _, part := range parts {
		eventually(p.t, fmt.Sprintf("the log has %q", part), func() bool { return p.hasEnded() || strings.Contains(p.log(), part) })
	}
	contains(p.t, p.log(), parts...)
}

// expectLogCount is awaitLog, and fails if the text has come more often by then. To be sure of that, await a later line first.
func (p *process) expectLogCount(text string, times int) {
	p.t.Helper()
	p.awaitLog(text, times)
	if got := strings.Count(p.log(), text); got != times {
		p.t.Errorf("the log has %q %d times, want %d", text, got, times)
	}
}

func (p *process) hasEnded() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) stop(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal) // it may have ended already
	select {
	case <-p.exited:
	case <-time.After(15 * time.Second):
		p.t.Errorf("%s did not stop on %v", p.cmd.Path, signal)
		_ = p.cmd.Process.Kill()
		<-p.exited
	}
}

// awaitEnd waits for a process that is no child of the test, and so may never be reaped.
func awaitEnd(t *testing.T, pid int) {
	t.Helper()
	eventually(t, "the process has ended", func() bool {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // only Linux has it
		return syscall.Kill(pid, 0) != nil || bytes.Contains(status, []byte("(zombie)")) && bytes.Contains(status, []byte("Threads:\t1\n"))
	})
}

// server is a CoreDNS. In its Corefile {PORT} stands for its port, {SECOND} for another, and {METRICS} and {READY} for HTTP addresses.
type server struct {
	*process
	client
	t              *testing.T
	dir            string
	port, second   int
	metrics, ready string
	// argv is the command line, for tests that change it before the start.
	argv []string
}

func prepare(t *testing.T, corefile string, zones files) *server {
	t.Helper()
	s := &server{t: t, dir: zones.Write(t, t.TempDir()), port: testkit.Port(t), argv: []string{corednsPath}}
	s.client, s.second = clientOf(t, s.port), testkit.Port(t)
	s.metrics, s.ready = loopback(testkit.Port(t)), loopback(testkit.Port(t))
	s.write("Corefile", corefile)
	return s
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func start(t *testing.T, corefile string, zones files) *server {
	t.Helper()
	return prepare(t, corefile, zones).run()
}

// serve starts a server for one zone, example., with the given options.
func serve(t *testing.T, options, zone string) *server {
	t.Helper()
	return start(t, "example:{PORT} {\nprometheus {METRICS}\nauthority db {\n"+options+"\n}\n}", files{"db": zone})
}

// dropCapabilities is for a server that has yet to run. Without them, root is held to the modes of files.
func (s *server) dropCapabilities() {
	s.argv = append([]string{tool(s.t, "setpriv"), "--bounding-set=-all"}, s.argv...)
}

func (s *server) run() *server {
	s.t.Helper()
	s.process = launch(s.t, s.dir, s.argv...)
	s.awaitLog("CoreDNS-", 1)
	return s
}

// failToStart returns the output of a server that must not come up.
func failToStart(t *testing.T, corefile string, zones files) string {
	t.Helper()
	p := launch(t, prepare(t, corefile, zones).dir, corednsPath)
	eventually(t, "the start ends", func() bool { return p.hasEnded() || strings.Contains(p.log(), "CoreDNS-") })
	p.stop(syscall.SIGTERM)
	if p.cmd.ProcessState.Success() {
		t.Errorf("the server started with:\n%s", corefile)
	}
	return p.log()
}

func (s *server) write(name, text string) {
	s.t.Helper()
	if name == "Corefile" {
		text = strings.NewReplacer("{PORT}", strconv.Itoa(s.port), "{SECOND}", strconv.Itoa(s.second),
			"{METRICS}", s.metrics, "{READY}", s.ready).Replace(text)
	}
	files{name: text}.Write(s.t, s.dir)
}

func (s *server) path(name string) string { return filepath.Join(s.dir, name) }

func (s *server) reloadCorefile() {
	s.t.Helper()
	before := strings.Count(s.log(), "Reloading complete")
	s.askToReload(s.cmd.Process.Pid)
	s.awaitLog("Reloading complete", before+1)
}

// askToReload repeats its signal, as CoreDNS may print its banner before it listens for any.
func (s *server) askToReload(pid int) {
	s.t.Helper()
	const heard = "SIGUSR1: Reloading"
	before := strings.Count(s.log(), heard)
	var sent time.Time
	eventually(s.t, "the signal is heard", func() bool {
		if strings.Count(s.log(), heard) > before {
			return true
		}
		if time.Since(sent) > 10*time.Second {
			sent = time.Now()
			check(s.t, syscall.Kill(pid, syscall.SIGUSR1))
		}
		return false
	})
}

// upgrade has a process of the server, which must write the file pid, hand over to a new one. It returns that one's id.
func (s *server) upgrade(old int) (successor int) {
	s.t.Helper()
	const heard = "SIGUSR2: Upgrading"
	output, before := s.process, strings.Count(s.log(), heard)
	var sent time.Time
	eventually(s.t, "the new process runs", func() bool {
		if strings.Count(output.log(), heard) == before && time.Since(sent) > 10*time.Second { // as in askToReload
			sent = time.Now()
			check(s.t, syscall.Kill(old, syscall.SIGUSR2))
		}
		text, _ := os.ReadFile(s.path("pid")) // it is gone for a moment
		successor, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return successor != 0 && successor != old
	})
	// A handle, unlike the id, cannot come to stand for another process.
	handle, err := os.FindProcess(successor)
	check(s.t, err)
	s.t.Cleanup(func() {
		if handle.Signal(syscall.SIGTERM) == nil {
			awaitEnd(s.t, successor)
		}
	})
	return successor
}

// trace attaches strace to the running server, for those system calls.
func (s *server) trace(calls string, flags ...string) *process {
	s.t.Helper()
	strace := tool(s.t, "strace")
	testkit.Need(s.t, "leave to trace a process", exec.Command(strace, "-o", os.DevNull, "true").Run())
	argv := []string{strace, "-f", "-p", strconv.Itoa(s.cmd.Process.Pid), "-e", "trace=" + calls}
	tracer := launch(s.t, s.dir, append(argv, flags...)...)
	tracer.awaitLog("attached", 1)
	return tracer
}

func httpGet(t *testing.T, url string) (status int, body string) {
	t.Helper()
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 30 * time.Second}).Get(url)
	check(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(text)
}

// metric sums the series whose line has all the parts. It is -1 if there is none.
func (s *server) metric(name string, parts ...string) float64 {
	s.t.Helper()
	_, body := httpGet(s.t, "http://"+s.metrics+"/metrics")
	sum, found := 0.0, false
	for line := range strings.Lines(body) {
		lacks := func(part string) bool { return !strings.Contains(line, part) }
		if (strings.HasPrefix(line, name+"{") || strings.HasPrefix(line, name+" ")) && !slices.ContainsFunc(parts, lacks) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			check(s.t, err)
			sum, found = sum+value, true
		}
	}
	if !found {
		return -1
	}
	return sum
}

func (s *server) expectMetric(want float64, name string, parts ...string) {
	s.t.Helper()
	eventually(s.t, fmt.Sprint(name, parts, " is ", want), func() bool { return s.metric(name, parts...) == want })
}

// result is what a command left behind.
type result struct {
	stdout, stderr string
	code           int
}

func runIn(t *testing.T, dir string, argv ...string) result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// mustRun returns the output of a command that has to succeed.
func mustRun(t *testing.T, dir string, argv ...string) string {
	t.Helper()
	r := runIn(t, dir, argv...)
	if r.code != 0 {
		t.Fatalf("%q: exit code %d\n%s%s", argv, r.code, r.stdout, r.stderr)
	}
	return r.stdout
}

// tool finds a program of Debian's.
func tool(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		path, err = exec.LookPath("/usr/sbin/" + name)
	}
	testkit.Need(t, name, err)
	return path
}
