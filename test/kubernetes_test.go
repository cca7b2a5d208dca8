package test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/authority/authority/internal/testkit"
)

// podman runs with a configuration and a storage of the test's own.
type podman struct {
	t   *testing.T
	dir string
}

// The addresses of the pods, in the order of the manifest.
const primaryPod, firstPod, secondPod = "10.53.0.10", "10.53.0.11", "10.53.0.12"

// primaryMAC lets a new primary be reached at once by those who remember the old one's.
const primaryMAC = "02:00:00:00:00:10"

func newPodman(t *testing.T) podman {
	tool(t, "podman")
	tool(t, "runc")
	dir, err := os.MkdirTemp("", "podman") // a short path, for its sockets
	check(t, err)
	p := podman{t, dir}
	// The hosts file stands in for the primary's Service, as podman has none.
	files{"hosts": primaryPod + " authority-primary\n", "containers.conf": fmt.Sprintf(`
		[containers]
		base_hosts_file = "%[1]s/hosts"
		dns_servers = ["127.0.0.1"]
		default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
		[engine]
		runtime = "runc"
		cgroup_manager = "cgroupfs"
		events_logger = "none"
		tmp_dir = "%[1]s/tmp"
		[network]
		network_config_dir = "%[1]s/networks"`, dir)}.Write(t, dir)
	t.Cleanup(func() {
		if t.Failed() {
			for _, container := range strings.Fields(p.run("ps", "--all", "--format={{.Names}}")) {
				t.Logf("%s said:\n%v", container, runIn(t, dir, p.argv("logs", "--tail=20", container)...))
			}
		}
		p.run("pod", "rm", "--all", "--force", "--time=0")
		check(t, os.RemoveAll(dir))
	})
	return p
}

func (p podman) argv(args ...string) []string {
	return slices.Concat([]string{
		"env", "CONTAINERS_CONF=" + p.dir + "/containers.conf",
		"podman", "--root", p.dir + "/root", "--runroot", p.dir + "/run", "--storage-driver=vfs",
	}, args)
}

func (p podman) run(args ...string) string {
	p.t.Helper()
	return mustRun(p.t, p.dir, p.argv(args...)...)
}

const imageVariable = "AUTHORITY_TEST_IMAGE"

// readManifest takes the Secret apart from the rest, as podman 4.3 cannot use one that it has played itself.
func readManifest(t *testing.T) (documents []string, secrets map[string][]byte) {
	// It would also publish the ports of all pods on the host, where they collide.
	documents = strings.Split(regexp.MustCompile(`.*containerPort.*\n`).ReplaceAllString(manifestText(t), ""), "---\n")
	var secret struct {
		StringData map[string]string `yaml:"stringData"`
	}
	check(t, yaml.Unmarshal([]byte(documents[0]), &secret))
	secrets = map[string][]byte{}
	for name, value := range secret.StringData {
		secrets[name] = []byte(value)
	}
	return documents[1:], secrets
}

func TestTheKubernetesFleetUnderPodman(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "root, for podman's bridge", needRoot())
	if os.Getenv(isolatedVariable) == "" { // the build may need the network
		archive := t.TempDir() + "/image.tar"
		mustRun(t, ".", "docker", "save", "--output", archive, buildImage(t))
		check(t, os.Setenv(imageVariable, archive)) // t.Setenv is not for parallel tests
	}
	if !isolate(t) {
		return
	}
	p := newPodman(t)
	p.run("network", "create", "--subnet=10.53.0.0/24", "--disable-dns", "pods")
	p.run("load", "--input", os.Getenv(imageVariable))
	p.run("tag", strings.TrimSpace(p.run("images", "--quiet")), "authority")
	documents, secrets := readManifest(t)
	encoded, err := json.Marshal(secrets)
	check(t, err)
	files{"secret": string(encoded), "fleet.yaml": strings.Join(documents, "---\n")}.Write(t, p.dir)
	p.run("secret", "create", "authority", "secret")
	p.run("kube", "play", "--network=pods", "--mac-address", primaryMAC, "--ip", primaryPod, "--ip", firstPod, "--ip", secondPod, "fleet.yaml")
	// Podman has no fsGroup. It starts the primary again until this is done.
	volume := strings.TrimSpace(p.run("volume", "inspect", "--format={{.Mountpoint}}", "authority-storage"))
	check(t, os.Chown(volume, 65532, 65532))

	at := func(pod string) client { return clientOfPod(t, pod, 1053) }
	expectProbesAndServices(t, "authority-primary", primaryPod)
	expectProbesAndServices(t, "authority", firstPod)
	expectProbesAndServices(t, "authority", secondPod)
	key := at(firstPod).says("example.org DNSKEY")

	update := func(name string) {
		files{"update": fmt.Sprintf("server %s 1053\nzone example.org\nadd %s.example.org 60 A 192.0.2.9\nsend\n", firstPod, name)}.Write(t, p.dir)
		mustRun(t, p.dir, tool(t, "nsupdate"), "-y", "hmac-sha256:update:"+string(secrets["update"]), "update")
		at(secondPod).await(name+".example.org A +do", "192.0.2.9")
		contains(t, at(secondPod).says(name+".example.org A +do"), "RRSIG A")
	}
	update("before")
	for _, container := range []string{"authority-primary-pod-0-authority", "authority-pod-0-authority"} {
		contains(t, p.run("exec", container, "authq", "status"), "example.org.", "serving")
	}

	// The secondaries do without the primary, and a new one goes on from the volume.
	p.run("pod", "rm", "--force", "authority-primary-pod-0")
	contains(t, at(firstPod).says("before.example.org A"), "192.0.2.9")
	documents = slices.DeleteFunc(documents, func(document string) bool {
		return !strings.Contains(document, "metadata:\n  name: authority-primary\n")
	})
	files{"primary.yaml": strings.Join(documents, "---\n")}.Write(t, p.dir)
	p.run("kube", "play", "--network=pods", "--mac-address", primaryMAC, "--ip", primaryPod, "primary.yaml")
	at(primaryPod).await("before.example.org A", "192.0.2.9")
	update("after")
	if again := at(secondPod).says("example.org DNSKEY"); again != key {
		t.Errorf("the key was\n%s\nand is\n%s", key, again)
	}
}

func clientOfPod(t *testing.T, pod string, port int) client {
	c := clientOf(t, port)
	c.address = net.JoinHostPort(pod, strconv.Itoa(port))
	return c
}

func needRoot() error {
	if os.Geteuid() != 0 {
		return os.ErrPermission
	}
	return nil
}
