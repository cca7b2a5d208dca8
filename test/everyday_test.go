package test

import (
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// spaced makes the output's tabs single spaces, which read better in a test.
func (r result) spaced() result {
	r.stdout = strings.ReplaceAll(r.stdout, "\t", " ")
	return r
}

func TestAuthqQuery(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head+"h WKS 192.0.2.1 tcp smtp\n MD h\n A 192.0.2.1\n@ CH SOA a. b. 1 2 3 4 5\nh A ch.net. 17\n@ CS SOA a. b. 1 2 3 4 5\nh A 302-555-0000")
	s.authq("query", "h.example", "wks").spaced().expect(t, 0, "h.example. 300 IN WKS 192.0.2.1 tcp 25\n")
	s.authq("query", "h.example", "MAILA").spaced().expect(t, 0, "h.example. 300 IN MD h.example.\n; additional\nh.example. 300 IN A 192.0.2.1\n")
	s.authq("query", "h.example", "A", "CH").spaced().expect(t, 0, "h.example. 300 CH A ch.net. 17\n")
	s.authq("query", "h.example", "CS", "--json").expectJSON(t, 0, `{"status":"NOERROR","authoritative":true,"truncated":false,`+
		`"answer":[{"name":"h.example.","ttl":300,"class":"CS","type":"A","data":"302-555-0000"}],"authority":[],"additional":[]}`)
	s.authq("query", "x.example", "A", "CH").spaced().expect(t, 1, "; authority\nexample. 5 CH SOA a. b. 1 2 3 4 5\n", "NXDOMAIN")
	s.authq("query", "other", "--json").expectJSON(t, 3,
		`{"error":"the server answered REFUSED: it is no authority for that name, or does not answer this client"}`)
	runIn(t, ".", "env", "AUTHQ_SERVER="+s.address, authqPath, "query", "h.example").spaced().expect(t, 0, "h.example. 300 IN A 192.0.2.1\n")
}

func TestEveryAuthqCommandHasHelp(t *testing.T) {
	t.Parallel()
	commands := regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`).FindAllStringSubmatch(mustRun(t, ".", authqPath, "--help"), -1)
	if len(commands) < 9 {
		t.Fatalf("found the commands %q", commands)
	}
	for _, command := range commands {
		if command[1] != "help" {
			contains(t, mustRun(t, ".", authqPath, command[1], "--help"), "Examples:", "authq "+command[1], "--json", "Exit codes:")
		}
	}
}

const hostsZone = head + `
web A 192.0.2.1
web2 AAAA 2001:db8::1
Mailhub CNAME web
mailbox MB web
evil\$\(touch\032pwned\) A 192.0.2.1
evil\;touch\032pwned A 192.0.2.1
evil\096touch\032pwned\096 A 192.0.2.1
evil\010touch\032pwned A 192.0.2.1
evil* A 192.0.2.1
evil-but-plain A 192.0.2.1
-oProxyCommand A 192.0.2.1
`

// Not parallel: authq gives up quickly, so a busy machine would lose results.
func TestAuthqHosts(t *testing.T) {
	s := serve(t, "completion", hostsZone+"w A 192.0.2.1\nweb3 A 192.0.2.1")
	for prefix, want := range map[string]string{
		"web": "web.example\nweb2.example\nweb3.example\n", "w": "w.example\nweb.example\nweb2.example\nweb3.example\n",
		"web.": "web.example\n", "web.exa": "web.example\n", "MA": "MAilhub.example\n",
		"": "evil-but-plain.example\nmailhub.example\nw.example\nweb.example\nweb2.example\nweb3.example\n",
	} {
		eventually(t, prefix+" completes to "+want, func() bool { return s.authq("hosts", prefix).stdout == want })
	}
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	defer silent.Close()
	if r := runIn(t, ".", authqPath, "hosts", "w", "--server", silent.LocalAddr().String()); r != (result{code: 3}) {
		t.Errorf("a silent server gives %+v", r)
	}
}

func TestTabCompletionInRealShells(t *testing.T) {
	s, other := serve(t, "completion", hostsZone), serve(t, "completion", head+"elsewhere A 192.0.2.1\n")
	s.write("mailhub-key", "")
	for shell, flags := range map[string]string{"bash": "--norc", "zsh": "-f"} {
		t.Run(shell, func(t *testing.T) {
			tmux := func(args ...string) string {
				return mustRun(t, s.dir, append([]string{tool(t, "tmux"), "-f", "/dev/null", "-S", s.path(shell)}, args...)...)
			}
			tmux("new-session", "-d", "-x", "200", "env", "HOME="+s.dir, "PATH="+binDir+":"+os.Getenv("PATH"), "AUTHQ_SERVER="+s.address, tool(t, shell), flags)
			pid, err := strconv.Atoi(strings.TrimSpace(tmux("display-message", "-p", "#{pane_pid}")))
			check(t, err)
			defer awaitEnd(t, pid) // the shell writes its history as it ends
			defer tmux("kill-server")
			tmux("send-keys", "source <(authq completion "+shell+"); echo ready$?", "Enter")
			eventually(t, "the script is loaded", func() bool { return strings.Contains(tmux("capture-pane", "-p"), "ready0") })
			// No line is ever entered, so ssh never runs.
			for typed, want := range map[string]string{
				"ssh mailhub.": "ssh mailhub.example", "ssh -l x root@web2": "root@web2.example", "ping evi": "ping evil-but-plain.example",
				"authq inv": "authq inverse", "authq complete --be": "complete --best", "authq refs mai": "refs mailhub.example",
				"ssh -i mailh": "-i mailhub-key", "scp mailhub.": "scp mailhub.example:", "scp x root@web2": "root@web2.example:",
				"authq @" + other.address + " resolve --hi": "resolve --hints", "authq refs @" + other.address + " els": "elsewhere.example",
				"authq --server " + other.address + " refs els": "refs elsewhere.example", "authq --server=" + other.address + " query els": "query elsewhere.example",
			} {
				eventually(t, typed+" completes to "+want, func() bool {
					tmux("send-keys", "C-u", typed, "Tab")
					time.Sleep(400 * time.Millisecond)
					return strings.Contains(tmux("capture-pane", "-p"), want)
				})
			}
			if _, err := os.Stat(s.path("pwned")); err == nil {
				t.Error("a name was run as a command")
			}
		})
	}
}
