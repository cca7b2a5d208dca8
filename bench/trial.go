package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/miekg/dns"
)

const (
	loadPatience = 5 * time.Minute
	settleTime   = 2 * time.Second
	// steadyRate is one that the slowest server keeps up with.
	steadyRate = 10_000
)

// trial is one run of one subject.
type trial struct {
	subject
	// ctx ends with the server, and benchmark with the whole run.
	ctx, benchmark      context.Context
	tasksetArgs         []string
	stop                func()
	pid                 int
	started             time.Time
	output              output
	primary             *primary
	port, dir           string
	dataPath, queryPath string

	figures     figures
	answered    float64
	updatesSent int
	cpuTime     time.Duration
}

// output may be read while the server writes.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(text []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(text)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	defer listener.Close()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), nil
}

// start measures the load, and the memory after it.
func (s subject) start(ctx context.Context, dir string) (*trial, error) {
	t := &trial{subject: s, figures: figures{}, benchmark: ctx}
	if err := t.prepare(dir); err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	if s.ends {
		return t, t.runToEnd()
	}
	if err := t.launch(); err != nil {
		return nil, err
	}
	if err := t.awaitLoad(); err != nil {
		return nil, t.explain(err)
	}
	t.figures[loadTime] = time.Since(t.started).Seconds()
	if s.first != nil {
		if err := s.first(t); err != nil {
			return nil, t.explain(err)
		}
	}
	time.Sleep(settleTime)
	t.figures[settledMemory], t.figures[loadMemory] = memoryOf(t.pid)
	return t, nil
}

// prepare copies the program, so that two subjects do not share its pages and seem smaller.
func (t *trial) prepare(dir string) (err error) {
	if t.dataPath, t.queryPath, err = t.data.write(dir); err != nil {
		return err
	}
	if t.port, err = freePort(); err != nil {
		return err
	}
	if dir, err = os.MkdirTemp(dir, "server"); err != nil {
		return err
	}
	path, err := exec.LookPath(t.command[0])
	if err != nil {
		path = "/usr/sbin/" + t.command[0]
	}
	binary, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	program, config := filepath.Join(dir, filepath.Base(path)), filepath.Join(dir, "config")
	t.dir = dir
	text := strings.NewReplacer("{PORT}", t.port, "{DIR}", dir, "{DATA}", t.dataPath).Replace(t.config)
	if strings.Contains(text, "{COPY}") {
		content, err := os.ReadFile(t.dataPath)
		if err := cmp.Or(err, os.WriteFile(filepath.Join(dir, "copy"), content, 0o644)); err != nil {
			return err
		}
		text = strings.ReplaceAll(text, "{COPY}", "copy")
	}
	if strings.Contains(text, "{PRIMARY}") {
		if t.primary, err = startPrimary(t.dataPath, t.data); err != nil {
			return err
		}
		text = strings.ReplaceAll(text, "{PRIMARY}", t.primary.port)
	}
	t.tasksetArgs = slices.Concat([]string{"-c", serverCore, program}, t.command[1:], []string{config})
	return cmp.Or(os.WriteFile(program, binary, 0o755), os.WriteFile(config, []byte(text), 0o644), os.WriteFile(filepath.Join(dir, "secret"), []byte(cookieSecret), 0o600))
}

func (t *trial) runToEnd() error {
	program := exec.CommandContext(t.benchmark, "taskset", t.tasksetArgs...)
	program.Dir, t.started, t.stop = t.dir, time.Now(), func() {}
	out, err := program.CombinedOutput()
	if t.figures[loadTime] = time.Since(t.started).Seconds(); err != nil {
		return fmt.Errorf("%s: %w\n%.2000s", t.name, err, out)
	}
	return nil
}

func (t *trial) launch() error {
	t.started = time.Now()
	ctx, cancel := context.WithCancel(t.benchmark)
	server := exec.CommandContext(ctx, "taskset", t.tasksetArgs...)
	server.Stdout, server.Stderr, server.WaitDelay = &t.output, &t.output, 10*time.Second
	server.Cancel = func() error { return server.Process.Signal(syscall.SIGTERM) }
	if err := server.Start(); err != nil {
		cancel()
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = server.Wait() // it is ended by a signal
		cancel()
		close(exited)
	}()
	t.ctx, t.pid = ctx, server.Process.Pid
	t.stop = func() {
		cancel()
		if <-exited; t.primary != nil {
			t.primary.stop()
		}
	}
	return nil
}

// finish makes the last measurement and stops the server.
func (t *trial) finish(last func(*trial) error) error {
	if err := last(t); err != nil {
		return t.explain(err)
	}
	t.figures[busyMemory], t.figures[peakMemory] = memoryOf(t.pid)
	t.stop()
	return nil
}

func (t *trial) explain(err error) error {
	t.stop()
	return fmt.Errorf("%s: %w\n%.2000s", t.name, err, t.output.String())
}

func (t *trial) address() string { return "127.0.0.1:" + t.port }

func (t *trial) awaitLoad() error {
	return t.await("ns."+t.data.zone(t.data.zones-1).Origin, dns.TypeA, 5*time.Millisecond)
}

// await returns once the name has an answer.
func (t *trial) await(name string, qtype uint16, pause time.Duration) error {
	client := &dns.Client{Timeout: 20 * time.Millisecond}
	for deadline := time.Now().Add(loadPatience); time.Now().Before(deadline) && t.ctx.Err() == nil; time.Sleep(pause) {
		if reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name, qtype), t.address()); err == nil && len(reply.Answer) > 0 {
			return nil
		}
	}
	return errors.New("the server did not answer for " + name)
}
