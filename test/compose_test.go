package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

func composeCommand(t *testing.T) []string {
	if exec.Command("docker", "compose", "version").Run() == nil {
		return []string{"docker", "compose"}
	}
	return []string{tool(t, "docker-compose")}
}

// duty knows which servers must answer. The lock keeps one from being stopped in the middle of a check.
type duty struct {
	sync.RWMutex
	servers map[string]client
}

func (d *duty) set(name string, c *client) {
	d.Lock()
	defer d.Unlock()
	if delete(d.servers, name); c != nil {
		d.servers[name] = *c
	}
}

func (d *duty) verify(t *testing.T) {
	d.RLock()
	defer d.RUnlock()
	for name, c := range d.servers {
		if reply, err := c.tcp().tryRaw(pack(t, query("www.example.org A"))); !t.Failed() && (err != nil || len(unpack(t, reply).Answer) != 1) {
			t.Errorf("%s should be answering: %v %x", name, err, reply)
		}
	}
}

func TestComposeExample(t *testing.T) {
	t.Parallel()
	image, dir := buildImage(t), t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(filepath.Join(testkit.Root(), "examples/compose"))))
	original := testkit.ReadFile(t, dir+"/primary/zones/db.example.org")
	edit := func(serial int) {
		files{"primary/zones/db.example.org": strings.NewReplacer("1 1h 10m 2w", fmt.Sprint(serial, " 2 1 25"), "192.0.2.80", fmt.Sprint("192.0.2.", serial)).Replace(original)}.Write(t, dir)
	}
	edit(1)
	ports := []int{testkit.Port(t), testkit.Port(t), testkit.Port(t)}
	project, network := fmt.Sprint("authoritytest", ports[0]), fmt.Sprint("172.29.", ports[0]%250)
	files{".env": fmt.Sprintf("IMAGE=%s\nNET=%s\nPORT1=%d\nPORT2=%d\nPORT3=%d\n", image, network, ports[0], ports[1], ports[2])}.Write(t, dir)
	command := append(composeCommand(t), "-f", "compose.yaml", "-p", project)
	compose := func(args ...string) string {
		return strings.TrimSpace(mustRun(t, dir, slices.Concat(command, args)...))
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(compose("logs", "--tail=20"))
		}
		compose("down", "--volumes")
	})
	compose("up", "-d")
	primary, one, two := clientOf(t, ports[0]), clientOf(t, ports[1]), clientOf(t, ports[2])
	allHave := func(serial int) {
		for _, c := range []client{primary, one, two} {
			c.await("www.example.org A", fmt.Sprint("192.0.2.", serial))
		}
	}
	allHave(1)
	ids := map[string]string{"primary": compose("ps", "-q", "primary"), "one": compose("ps", "-q", "secondary1"), "two": compose("ps", "-q", "secondary2")}
	docker := func(args ...string) { mustRun(t, dir, append([]string{"docker"}, args...)...) }
	inside := func(name string) result {
		return runIn(t, dir, "docker", "exec", ids[name], "authq", "query", "www.example.org")
	}

	d := &duty{servers: map[string]client{"primary": primary, "one": one, "two": two}}
	hammer(func() { d.verify(t); time.Sleep(100 * time.Millisecond) }, func() {
		edit(2)
		allHave(2)
		files{"primary/zones/db.dropped": head}.Write(t, dir)
		one.await("dropped SOA", "NOERROR aa")
		two.await("dropped SOA", "NOERROR aa")

		d.set("primary", nil)
		docker("stop", ids["primary"])
		d.set("one", nil)
		docker("restart", ids["one"])
		one.await("www.example.org A", "192.0.2.2") // from its disk, as the primary is down
		d.set("one", &one)
		docker("start", ids["primary"])
		allHave(2)
		d.set("primary", &primary)
		edit(3)
		allHave(3)

		d.set("two", nil)
		docker("network", "disconnect", project+"_dns", ids["two"])
		edit(4)
		contains(t, inside("two").stdout, "192.0.2.3")
		eventually(t, "the copy expires", func() bool { time.Sleep(time.Second); return strings.Contains(inside("two").stderr, "SERVFAIL") })

		docker("network", "connect", "--ip", network+".12", project+"_dns", ids["two"])
		allHave(4)
	})
}
