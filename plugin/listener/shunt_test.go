package listener

import (
	"context"
	"strings"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/plugin/corefile"
)

// witness stands for a plugin, notes that it has seen a query, and passes that on.
type witness struct {
	name string
	seen *[]string
	next plugin.Handler
}

func (w witness) Name() string { return w.name }

func (w witness) ServeDNS(ctx context.Context, writer dns.ResponseWriter, r *dns.Msg) (int, error) {
	*w.seen = append(*w.seen, w.name)
	if w.next == nil {
		return dns.RcodeRefused, nil
	}
	return w.next.ServeDNS(ctx, writer, r)
}

func TestEachKindOfQueryGoesAroundThePluginsThatWouldGetItWrong(t *testing.T) {
	var seen []string
	config := new(dnsserver.Config)
	for _, name := range []string{"log", "acl", "rewrite", "template", "hosts", pluginName} {
		config.AddPlugin(func(next plugin.Handler) plugin.Handler { return witness{name, &seen, next} })
	}
	b := &block{Block: new(corefile.Block), configs: []*dnsserver.Config{config}, stage: new(Stage)}
	new(instance).addShunts(b)
	var chain plugin.Handler
	for i := len(config.Plugin) - 1; i >= 0; i-- {
		chain = config.Plugin[i](chain)
	}
	inverse := testkit.Query("example A")
	inverse.Opcode = dns.OpcodeIQuery
	probing := func(k kind) context.Context { return context.WithValue(t.Context(), probeKey{}, &probe{kind: k}) }
	for _, c := range []struct {
		ctx  context.Context
		m    *dns.Msg
		want string
	}{
		{t.Context(), testkit.Query("example A"), "log acl rewrite template hosts authority"},
		{t.Context(), testkit.Query("example A CH"), "log acl rewrite template authority"},
		{t.Context(), inverse, "log acl authority"},
		{context.WithValue(t.Context(), updateKey{}, true), new(dns.Msg).SetUpdate("example."), "log acl authority"},
		{probing(admitting), testkit.Query("example A"), "acl"},
		{probing(locating), testkit.Query("example A"), "acl rewrite template hosts"},
	} {
		seen = nil
		_, err := b.gate.next.ServeDNS(c.ctx, new(test.ResponseWriter), c.m)
		if got := strings.Join(seen, " "); err != nil || got != c.want {
			t.Errorf("got %q and %v, want %q", got, err, c.want)
		}
	}
}

func TestANameIsRoutedToTheBlockWithTheLongestZone(t *testing.T) {
	l, blocks := &listener{routes: map[string][]route{}}, map[string]*block{}
	for _, zone := range []string{"example", "sub.example"} {
		blocks[zone] = &block{Block: new(corefile.Block)}
		l.add(dnsname.MustParse(zone), route{blocks[zone], new(dnsserver.Config)})
	}
	for name, zone := range map[string]string{"a.SUB.example": "sub.example", "xsub.example": "example", "example": "example"} {
		if routes := l.route(dnsname.MustParse(name)); len(routes) != 1 || routes[0].block != blocks[zone] {
			t.Errorf("%s does not go to %s", name, zone)
		}
	}
	if l.route(dnsname.MustParse("other")) != nil {
		t.Error("a name outside all zones has a route")
	}
}
