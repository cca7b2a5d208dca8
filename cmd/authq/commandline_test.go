package main

import (
	"strings"
	"testing"
)

func TestWhichWordNamesAHost(t *testing.T) {
	const none = "none"
	for line, want := range map[string]string{
		"ssh n": "", "/usr/bin/ssh -v n": "", "ssh -i key n": "", "ssh -p22 n": "", "ssh -J n": "", "ssh -vi n": none, "ssh -i n": none,
		"ssh -F config -l n": none, "ssh host n": none, "telnet host n": none, "ping -c n": none, "ping -c 1 n": "", "mosh --ssh=x n": "",
		"scp n": ":", "scp file n": ":", "scp -i n": none, "scp -J n": "", "rsync -av --progress dir/ n": ":", "rsync -e n": none, "curl -s x n": "",
	} {
		got, isHost := hostWord(strings.Fields(line))
		if !isHost {
			got = none
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}
