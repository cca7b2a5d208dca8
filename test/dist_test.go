//go:build dist

package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"

	"github.com/authority/authority/internal/testkit"
)

// These tests are for `make test-dist`, as a release takes minutes to compile.

// release builds one with the given version, and returns the path of its files without their endings.
func release(t *testing.T, checkout, version string) string {
	dir := t.TempDir()
	mustRun(t, checkout, "env", "VERSION="+version, "packaging/dist", dir)
	sums, err := filepath.Glob(dir + "/*.sha256")
	if check(t, err); len(sums) != 1 {
		t.Fatalf("the checksums are %q", sums)
	}
	contains(t, mustRun(t, dir, "sha256sum", "--check", sums[0]), ".tar.gz: OK", ".deb: OK")
	return strings.TrimSuffix(sums[0], ".sha256")
}

// snapshot commits the source as it stands to a repository of its own, as a release is made of a commit.
func snapshot(t *testing.T) (checkout string) {
	checkout = t.TempDir()
	mustRun(t, testkit.Root(), "sh", "-ec", `
		tar --create --exclude=./.git --exclude=./bin --exclude=./build --exclude=./dist . | tar --extract --no-same-owner --directory "$0"
		cd "$0"
		git init --quiet
		git add --all
		git -c user.name=test -c user.email=test@example.org -c commit.gpgsign=false commit --quiet --message=Snapshot`, checkout)
	return checkout
}

func TestDist(t *testing.T) {
	checkout := snapshot(t)
	first := release(t, checkout, "1.0")
	t.Run("the same bytes", func(t *testing.T) {
		// The copy has another path, other times and other modes.
		other := t.TempDir()
		mustRun(t, checkout, "sh", "-ec", `umask 077; git clone --quiet . "$0"`, other)
		if a, b := testkit.ReadFile(t, first+".sha256"), testkit.ReadFile(t, release(t, other, "1.0")+".sha256"); a != b {
			t.Errorf("one build gives\n%sand the next\n%s", a, b)
		}
	})
	t.Run("the archive", func(t *testing.T) {
		dir := t.TempDir()
		mustRun(t, dir, "tar", "--extract", "--strip-components=1", "--file", first+".tar.gz")
		expectAllPlugins(t, mustRun(t, dir, "./coredns", "-plugins"))
		if strings.Contains(testkit.ReadFile(t, dir+"/coredns"), checkout) {
			t.Error("the server has a path of this machine in it")
		}
	})
	t.Run("the archive as a service", func(t *testing.T) { followManualForArchive(t, first+".tar.gz") })
	t.Run("the image", func(t *testing.T) {
		image := buildImageBy(t, func(name string) []string {
			return []string{"packaging/image/build", checkout + "/build/dist/bin", name}
		})
		expectAllPlugins(t, mustRun(t, ".", "docker", "run", "--rm", "--network=none", image, "-plugins"))
		expectToStandInForCoreDNSs(t, image)
	})
	t.Run("lintian", func(t *testing.T) {
		mustRun(t, ".", tool(t, "lintian"), "--allow-root", "--fail-on", "error,warning", first+".deb")
	})
	t.Run("the life of the package", func(t *testing.T) { followPackage(t, first+".deb", release(t, checkout, "1.1")+".deb") })
}

func expectAllPlugins(t *testing.T, listed string) {
	t.Helper()
	for _, name := range append(slices.Clone(dnsserver.Directives), "authority") {
		if !slices.Contains(strings.Fields(listed), name) {
			t.Errorf("%s is not among the plugins", name)
		}
	}
}

// machine is a container without a network, in which systemd runs on a throw-away copy of this system.
type machine struct {
	t   *testing.T
	pid string
}

// bootScript takes files to put at the root. None of this system's own services is enabled in the copy.
const bootScript = `set -eu
	mount -t tmpfs tmpfs .
	cd "$PWD"
	mkdir changes work root
	mount -t overlay overlay -o lowerdir=/,upperdir=changes,workdir=work root
	rm -rf root/etc/systemd/system/* root/usr/sbin/policy-rc.d root/etc/dpkg/dpkg.cfg.d/* root/etc/fstab
	cp "$@" root/
	exec systemd-nspawn --directory="$PWD/root" --machine="authority-$$" --private-network --register=no --keep-unit \
		--link-journal=no --console=pipe --boot -- --unit=basic.target`

func boot(t *testing.T, paths ...string) machine {
	tool(t, "systemd-nspawn")
	testkit.Need(t, "root, to mount a copy of the system", needRoot())
	p := launch(t, t.TempDir(), append([]string{"unshare", "--mount", "sh", "-c", bootScript, "sh"}, paths...)...)
	t.Cleanup(func() { p.stop(syscall.SIGTERM) })
	m := machine{t: t}
	eventually(t, "systemd is up", func() bool {
		children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", p.cmd.Process.Pid)) // it has none at first
		m.pid = strings.TrimSpace(string(children))
		name, _ := os.ReadFile("/proc/" + m.pid + "/comm")
		return string(name) == "systemd\n" && m.try("systemctl is-active basic.target").code == 0
	})
	return m
}

func (m machine) argv(script string) []string {
	return []string{"nsenter", "--target", m.pid, "--all", "--root", "--wd", "env", "-i", "PATH=/usr/sbin:/usr/bin", "sh", "-ec", "exec 2>&1\n" + script}
}

func (m machine) try(script string) result { return runIn(m.t, ".", m.argv(script)...) }

func (m machine) run(script string) string {
	m.t.Helper()
	return mustRun(m.t, ".", m.argv(script)...)
}

func (m machine) await(question, part string) {
	m.t.Helper()
	eventually(m.t, question+" gives "+part, func() bool { return strings.Contains(m.try("dig -r @127.0.0.1 "+question).stdout, part) })
}

func followManualForArchive(t *testing.T, archive string) {
	manual := testkit.ReadFile(t, testkit.Root()+"/docs/install.md")
	steps := regexp.MustCompile("(?s)## The archive.*?```sh\n(.*?)```").FindStringSubmatch(manual)
	if steps == nil {
		t.Fatal("the manual has no steps for the archive")
	}
	m := boot(t, archive)
	m.run("mkdir /unpacked; cd /unpacked; tar --extract --strip-components=1 --file /" + filepath.Base(archive) + "\n" + steps[1])
	m.run("printf '%s' '" + head + "' >/etc/authority/zones/db.example")
	eventually(t, "the server has found the zone", func() bool { return m.try("authq reload example").code == 0 })
	m.await("example SOA", "NOERROR")
}

func followPackage(t *testing.T, oldPackage, newPackage string) {
	m := boot(t, oldPackage, newPackage)
	m.run("dpkg --install /" + filepath.Base(oldPackage))
	m.await("mail.example.org A", "192.0.2.25")
	contains(t, m.run("authq status; authq refs mail.example.org --server 127.0.0.1"), "serving", "imap.example.org.")
	contains(t, m.run("stat -c %U /proc/$(systemctl show --value -p MainPID authority); systemctl is-enabled authority"), "authority\nenabled\n")
	if complaints := m.run("systemd-analyze verify /lib/systemd/system/authority.service"); complaints != "" {
		t.Errorf("systemd says of the unit:\n%s", complaints)
	}
	contains(t, m.run("man authq coredns"), "retransfer", "-check")
	contains(t, m.run("bash -c '. /usr/share/bash-completion/completions/authq; complete -p; ! complete -p ssh'"), "_authq authq")
	m.run(`tmux new-session -d zsh -f; tmux send-keys 'autoload -U compinit; compinit' Enter`)
	eventually(t, "zsh completes a command of authq", func() bool {
		return strings.Contains(m.run("tmux send-keys C-u 'authq retr' Tab; sleep 0.4; tmux capture-pane -p"), "authq retransfer")
	})
	m.run("tmux kill-server")

	const whileOpen = "exec 3>>/etc/authority/zones/db.example.org; echo 'half A 192.0.2.1' >&3; authq reload"
	m.try(whileOpen).expectLines(t, 1, "has it open for writing")
	m.try("authq reload").expectLines(t, 0, "changed")

	m.run("echo 'typo {' >>/etc/authority/Corefile")
	if m.try("systemctl reload authority").code == 0 {
		t.Error("a broken Corefile was reloaded")
	}
	m.run(`sed -i -e '$d' -e 's/^ *errors$/tsig {\nsecret key. ` + secret + `\n}/' -e 's/^ *inverse.*/sign\nupdate key * */' /etc/authority/Corefile
		systemctl reload authority`)
	m.await("example.org DNSKEY", "257 3 13")
	m.run(`printf 'server 127.0.0.1\nzone example.org\nadd new.example.org 60 A 192.0.2.9\nsend\n' | nsupdate -y hmac-sha256:key:` + secret)
	corefile := m.run("cd /etc/authority; grep -q protect Corefile && sed -i /protect/d Corefile && cat Corefile")
	const irreplaceable = "cd /var/lib/authority; sha256sum keys/* *.updates *.changes"
	stored, pid := m.run(irreplaceable), m.run("systemctl show -p MainPID authority")

	m.run("dpkg --install /" + filepath.Base(newPackage))
	m.await("new.example.org A +dnssec", "RRSIG\tA 13")
	if m.run("systemctl show -p MainPID authority") == pid {
		t.Error("the upgrade has left the old server running")
	}
	if m.run("cat /etc/authority/Corefile") != corefile {
		t.Error("the upgrade has changed the Corefile")
	}
	for _, step := range []string{"true", "dpkg --remove authority; ! systemctl is-active authority", "dpkg --purge authority; test ! -e /etc/authority"} {
		if m.run(step); m.run(irreplaceable) != stored {
			t.Errorf("keys or updates have changed by %q", step)
		}
	}
}
