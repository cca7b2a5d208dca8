package direct

import (
	"cmp"
	"testing"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"

	"github.com/authority/authority/internal/dnsname"
)

func TestTheZoneLabelFollowsThePrometheusPlugin(t *testing.T) {
	m := metrics.New("")
	labels := ZoneLabels{Zones: m.ZoneNames}
	for _, change := range []func(){
		func() {},
		func() { m.AddZone("org.") },
		func() { m.AddZone("a.org.") },
		func() { m.RemoveZone("a.org."); m.AddZone("B.org.") },
		func() { m.RemoveZone("org.") },
	} {
		change()
		for _, name := range []string{"org.", "x.A.org.", "b.org.", "xa.org.", "net."} {
			want := cmp.Or(plugin.Zones(m.ZoneNames()).Matches(name), ".")
			if got := labels.current().labelOf(dnsname.MustParse(name)); got != want {
				t.Errorf("among %v, %s has the label %s, want %s", m.ZoneNames(), name, got, want)
			}
		}
	}
	name := dnsname.MustParse("x.b.org.")
	if testing.AllocsPerRun(10, func() { labels.current().labelOf(name) }) > 0 {
		t.Error("finding a label allocates")
	}
}
