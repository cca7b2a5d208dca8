package main

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"

	"github.com/authority/authority/internal/testkit"
)

func TestGeneratedFileIsCurrent(t *testing.T) {
	want, err := generate("../plugin.cfg")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../coredns/plugins.go"); err != nil || !bytes.Equal(got, want) {
		t.Errorf("plugins.go is behind plugin.cfg (%v); run go generate ./plugin/...", err)
	}
}

func TestThePluginsAreInTheOrderOfCoreDNS(t *testing.T) {
	rest := slices.Insert(slices.Clone(dnsserver.Directives), slices.Index(dnsserver.Directives, "file"), "authority")
	for line := range strings.Lines(testkit.ReadFile(t, "../plugin.cfg")) {
		name, _, isPlugin := strings.Cut(line, ":")
		if !isPlugin || strings.HasPrefix(line, "#") {
			continue
		}
		i := slices.Index(rest, name)
		if i < 0 {
			t.Fatalf("CoreDNS lacks %s, or has it earlier than plugin.cfg", name)
		}
		rest = rest[i+1:]
	}
}
