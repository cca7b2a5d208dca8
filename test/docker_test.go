package test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// buildImage runs `make image` under a name that leaves the user's own image alone.
func buildImage(t *testing.T) string {
	t.Helper()
	testkit.Need(t, "a running Docker", exec.Command(tool(t, "docker"), "info").Run())
	image := fmt.Sprintf("authority-test:%d-%d", os.Getpid(), testkit.Port(t))
	building.Lock()
	defer building.Unlock()
	mustRun(t, testkit.Root(), "make", "image", "IMAGE="+image)
	t.Cleanup(func() { runIn(t, ".", "docker", "rmi", "--no-prune", image) })
	return image
}

var building sync.Mutex

func runContainer(t *testing.T, args ...string) client {
	t.Helper()
	port := testkit.Port(t)
	publish := loopback(port) + ":1053"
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

	example := runContainer(t, image)
	example.await("F.ISI.ARPA A", "10.2.0.52")
	expectNames(t, example.inverse("A 10.2.0.52"), "F.ISI.ARPA.")
	expectNames(t, example.tcp().complete("B ISI.ARPA A"), "B.ISI.ARPA.")

	dir := files{"Corefile": "example:1053 {\nauthority db\n}", "db": head + "www A 192.0.2.1\n"}.Write(t, t.TempDir())
	check(t, os.Chmod(dir, 0o755))
	own := runContainer(t, "-v", dir+":/etc/authority:ro", image)
	own.await("www.example A", "192.0.2.1")
	expect(t, own.inverse("A 192.0.2.1"), "NOTIMP")
}
