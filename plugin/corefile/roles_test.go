package corefile

import (
	"maps"
	"slices"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
)

func TestExactlyThePluginsOfCoreDNSHaveARole(t *testing.T) {
	for _, name := range dnsserver.Directives {
		if !IsKnown(name) {
			t.Errorf("CoreDNS has a plugin %s, which has no role", name)
		}
	}
	for name := range roles {
		if name != Authority && !slices.Contains(dnsserver.Directives, name) {
			t.Errorf("%s has a role, and is no plugin of CoreDNS", name)
		}
	}
}

// Ours goes just before file. A plugin that moves to this side of it starts to see our queries and replies.
func TestThePluginsThatAnswerAfterUsStillDo(t *testing.T) {
	after := dnsserver.Directives[slices.Index(dnsserver.Directives, "file"):]
	want := []string{"file", "auto", "secondary", "etcd", "loop", "forward", "grpc", "erratic", "whoami", "on", "sign", "view", "nomad"}
	if !slices.Equal(after, want) {
		t.Errorf("after authority come %v", after)
	}
	for _, name := range slices.Concat(blindToReplies, slices.Collect(maps.Keys(spoilers)), slices.Collect(maps.Keys(wordsBeforeZones))) {
		if !IsKnown(name) || slices.Contains(after, name) {
			t.Errorf("%s is no plugin before authority", name)
		}
	}
}
