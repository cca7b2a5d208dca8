package test

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// buildImage runs `make image` under a name that leaves the user's own image alone.
func buildImage(t *testing.T) string {
	t.Helper()
	return buildImageBy(t, func(name string) []string { return []string{"make", "image", "IMAGE=" + name} })
}

func buildImageBy(t *testing.T, command func(name string) []string) string {
	t.Helper()
	testkit.Need(t, "a running Docker", exec.Command(tool(t, "docker"), "info").Run())
	image := fmt.Sprintf("authority-test:%d-%d", os.Getpid(), testkit.Port(t))
	building.Lock()
	defer building.Unlock()
	mustRun(t, testkit.Root(), command(image)...)
	t.Cleanup(func() { runIn(t, ".", "docker", "rmi", "--no-prune", image) })
	return image
}

var building sync.Mutex

func runContainer(t *testing.T, args ...string) client {
	t.Helper()
	return runContainerOn(t, "1053", args...)
}

// runContainerOn publishes a port of the container.
func runContainerOn(t *testing.T, inner string, args ...string) client {
	t.Helper()
	port := testkit.Port(t)
	publish := loopback(port) + ":" + inner
	id := strings.TrimSpace(mustRun(t, ".", append([]string{
		"docker", "run", "-d", "--read-only", "--cap-drop=ALL", "-p", publish + "/udp", "-p", publish + "/tcp",
	}, args...)...))
	t.Cleanup(func() { mustRun(t, ".", "docker", "rm", "-f", id) })
	return clientOf(t, port)
}

func TestImage(t *testing.T) {
	t.Parallel()
	image := buildImage(t)
	if user := mustRun(t, ".", "docker", "inspect", "-f", "{{.Config.User}}", image); user != "65532:65532\n" {
		t.Errorf("the image runs as %q", user)
	}
	contains(t, mustRun(t, ".", "docker", "run", "--rm", "--network=none", "--entrypoint=authq", image, "--help"), "inverse")

	example := runContainer(t, image, "-conf", "./Corefile")
	example.await("F.ISI.ARPA A", "10.2.0.52")
	expectNames(t, example.inverse("A 10.2.0.52"), "F.ISI.ARPA.")
	expectNames(t, example.tcp().complete("B ISI.ARPA A"), "B.ISI.ARPA.")

	dir := files{"Corefile": "example:1053 {\nauthority db\n}", "db": head + "www A 192.0.2.1\n"}.Write(t, t.TempDir())
	check(t, os.Chmod(dir, 0o755))
	own := runContainer(t, "-v", dir+":/etc/authority:ro", image)
	own.await("www.example A", "192.0.2.1")
	expect(t, own.inverse("A 192.0.2.1"), "NOTIMP")

	expectToStandInForCoreDNSs(t, image)
	t.Run("where the Corefile is found", func(t *testing.T) { expectTheCorefileToBeFound(t, image) })
	t.Run("as a pod without privilege escalation", func(t *testing.T) { expectPort53InAPod(t, image) })
}

func expectTheCorefileToBeFound(t *testing.T, image string) {
	dir := files{"Corefile": "example {\nauthority db\n}", "db": head, "broken": "typo {\ntypo\n}", "empty/.keep": ""}.Write(t, t.TempDir())
	check(t, os.Chmod(dir, 0o755))
	runCheck := func(args ...string) result { // by the PATH, as docker exec does
		argv := slices.Concat([]string{"docker", "run", "--rm", "--network=none", "--entrypoint="}, args, []string{image, "coredns", "-check"})
		return runIn(t, ".", argv...)
	}
	if r := runCheck("-v", dir+"/broken:/Corefile:ro"); r.code == 0 {
		t.Errorf("the check has passed over /Corefile: %v", r)
	}
	if r := runCheck("-v", dir+"/broken:/Corefile:ro", "-v", dir+":/etc/authority:ro"); r.code != 0 {
		t.Errorf("/Corefile has displaced the one in /etc/authority: %v", r)
	}
	contains(t, runCheck("-v", dir+"/empty:/etc/authority:ro").stderr, "There is no Corefile")

	files{"empty/db": head, "elsewhere": "example {\nauthority db\n}"}.Write(t, dir)
	mustRun(t, ".", "docker", "run", "--rm", "--network=none", "-v", dir+"/empty:/etc/authority:ro", "-v", dir+"/elsewhere:/conf:ro",
		image, "-check", "-conf", "/conf")
}

// podSpec is what containerd hands to runc for the securityContext of CoreDNS's own manifests: no privilege escalation,
// and all capabilities dropped but NET_BIND_SERVICE. In its new network namespace, ports below 1024 are privileged.
const podSpec = `{
	"ociVersion": "1.0.2",
	"root": {"path": "root", "readonly": true},
	"process": {
		"args": ["/coredns"], "cwd": "/etc/authority", "user": {"uid": 65532, "gid": 65532}, "noNewPrivileges": true,
		"capabilities": {"bounding": ["CAP_NET_BIND_SERVICE"], "effective": ["CAP_NET_BIND_SERVICE"], "permitted": ["CAP_NET_BIND_SERVICE"]}
	},
	"mounts": [{"destination": "/proc", "type": "proc", "source": "proc"}, {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"}],
	"linux": {
		"namespaces": [{"type": "pid"}, {"type": "mount"}, {"type": "network"}],
		"sysctl": {"net.ipv4.ip_unprivileged_port_start": "1024"}
	}
}`

func expectPort53InAPod(t *testing.T, image string) {
	runc := tool(t, "runc")
	testkit.Need(t, "root, for runc", needRoot())
	dir := files{"config.json": podSpec, "root/Corefile": "example {\nfile db\n}", "root/db": head + "www A 192.0.2.1\n"}.Write(t, t.TempDir())
	id := strings.TrimSpace(mustRun(t, ".", "docker", "create", image))
	defer mustRun(t, ".", "docker", "rm", id)
	mustRun(t, dir, "docker", "export", "--output=root.tar", id)
	mustRun(t, dir, "tar", "--extract", "--xattrs", "--xattrs-include=security.capability", "--file=root.tar", "--directory=root")

	pod := launch(t, dir, runc, "--root=state", "run", id)
	defer pod.stop(syscall.SIGTERM)
	pod.awaitLog("CoreDNS-", 1)
	answer := mustRun(t, dir, runc, "--root=state", "exec", id, "/usr/bin/authq", "--server=127.0.0.1:53", "query", "www.example")
	contains(t, answer, "192.0.2.1")
}

func expectToStandInForCoreDNSs(t *testing.T, image string) {
	dir := files{"Corefile": "example {\nfile db\n}", "db": head + "www A 192.0.2.1\n"}.Write(t, t.TempDir())
	common := []string{"--sysctl=net.ipv4.ip_unprivileged_port_start=1024", "--cap-add=NET_BIND_SERVICE", "-v", dir + "/db:/db:ro"}
	for _, args := range [][]string{
		{"-v", dir + "/Corefile:/Corefile:ro", image},
		{"-v", dir + "/Corefile:/Corefile:ro", "-v", dir + "/db:/etc/authority/zones/db:ro", image},
		{"-v", dir + "/Corefile:/etc/coredns/Corefile:ro", "--entrypoint=/coredns", image, "-conf", "/etc/coredns/Corefile"},
	} {
		runContainerOn(t, "53", slices.Concat(common, args)...).await("www.example A", "192.0.2.1")
	}

	crashing := strings.TrimSpace(mustRun(t, ".", "docker", "run", "-d", "--network=none", image))
	defer mustRun(t, ".", "docker", "rm", "-f", crashing)
	awaitOutput := func(part string) {
		eventually(t, "the container says "+part, func() bool { return strings.Contains(fmt.Sprint(runIn(t, ".", "docker", "logs", crashing)), part) })
	}
	awaitOutput("CoreDNS-")
	mustRun(t, ".", "docker", "kill", "--signal=ABRT", crashing)
	awaitOutput("coremain.Run")

	port := testkit.Port(t)
	files{"Corefile": ".:1053 {\nprometheus :9153\n}"}.Write(t, dir)
	limited := runContainer(t, "--memory=200m", "-p", loopback(port)+":9153", "-v", dir+"/Corefile:/Corefile:ro", image)
	limited.await("example A", "SERVFAIL")
	_, metrics := httpGet(t, "http://"+loopback(port)+"/metrics")
	contains(t, metrics, "go_gc_gomemlimit_bytes 1.8874368e+08")

	id := strings.TrimSpace(mustRun(t, ".", "docker", "create", image))
	defer mustRun(t, ".", "docker", "rm", id)
	contains(t, mustRun(t, ".", "docker", "cp", id+":/etc/ssl/certs/ca-certificates.crt", "-"), "BEGIN CERTIFICATE")
}
