package listener

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/host"
)

// survey finds the listeners that have an authority stage, and all the blocks on them.
func (in *instance) survey() error {
	listeners := map[string]*listener{}
	var blocks []*block
	for index, text := range in.blocks {
		b, err := in.surveyBlock(index, text)
		if err != nil {
			return err
		}
		if err := b.addTo(listeners); err != nil {
			return err
		}
		blocks = append(blocks, b)
	}
	for _, b := range blocks {
		b.takesPacked = b.stage != nil && !b.repliesAreSeen()
		b.warnOfView()
	}
	for _, l := range listeners {
		l.indexKeys()
	}
	if err := checkUpgradable(listeners); err != nil {
		return err
	}
	in.addresses = slices.Sorted(maps.Keys(listeners))
	maps.DeleteFunc(listeners, func(_ string, l *listener) bool { return !l.hasStage() })
	for address, l := range listeners {
		if scheme, _ := parse.Transport(address); scheme == transport.QUIC {
			usedQUIC.Store(true)
		}
		slices.SortStableFunc(l.blocks, func(a, b *block) int { return cmp.Compare(b.witnesses(), a.witnesses()) })
	}
	in.listeners = listeners
	return nil
}

// checkUpgradable explains the failure that an upgrade would come to. caddy hands on one descriptor for each address,
// and the new process closes that once its first server has a copy.
func checkUpgradable(listeners map[string]*listener) error {
	for _, l := range listeners {
		// CoreDNS takes the count from an address's first block.
		if b := l.blocks[0]; b.configs[0].NumSockets > 1 && host.Upgrading() {
			return fmt.Errorf("%s: multisocket: CoreDNS cannot hand several sockets of one address to a new process; "+
				"the old one goes on, so restart it to upgrade", b.PlaceOf("multisocket"))
		}
	}
	return nil
}

func (in *instance) surveyBlock(index int, text *corefile.Block) (*block, error) {
	b := &block{Block: text, stage: in.stages[index], log: in.log}
	b.rewrites, b.alwaysFolds = text.Uses("rewrite"), text.NeedsLowerCase()
	if b.stage != nil {
		b.stage.block, b.transferRules = b, text.TransferRules()
	}
	pointer := *in.controller
	pointer.ServerBlockIndex = index
	for pointer.ServerBlockKeyIndex = range text.Keys {
		config := dnsserver.GetConfig(&pointer)
		if config.Zone == "" {
			return nil, errors.New("the Corefile changed while it was read")
		}
		b.configs, b.onQUIC = append(b.configs, config), b.onQUIC || runsOnQUIC(config.Transport)
	}
	switch {
	case b.isDirect() && !slices.ContainsFunc(b.configs, isPlainDNS):
		return nil, fmt.Errorf("%s: direct needs a plain dns:// listener, and this block has none", b.PlaceOf(pluginName))
	case b.stage != nil && len(b.stage.Opcodes) > 0 && !slices.ContainsFunc(b.configs, isOurTransport):
		return nil, fmt.Errorf("%s: inverse and completion need a dns:// or tls:// listener, and this block has none", b.PlaceOf(pluginName))
	}
	return b, nil
}

// warnOfClearText is for a tls:// address without a certificate, at which CoreDNS serves plain TCP without a word.
func (b *block) warnOfClearText() {
	isTLS := func(config *dnsserver.Config) bool { return config.Transport == transport.TLS }
	if b.stage != nil && !b.Uses("tls") && slices.ContainsFunc(b.configs, isTLS) {
		b.log.warnf("%s: this block has a tls:// address and no tls plugin, so its queries and transfers are not encrypted",
			b.PlaceOf(pluginName))
	}
}

// repliesAreSeen reports whether a plugin, of this block or of one on the same listener, may look at the stage's replies.
func (b *block) repliesAreSeen() bool {
	return b.SeesOurReplies() || slices.ContainsFunc(b.listeners, func(l *listener) bool { return l.hasListenerWidePlugin })
}

func isPlainDNS(config *dnsserver.Config) bool { return config.Transport == transport.DNS }

func isOurTransport(config *dnsserver.Config) bool {
	return config.Transport == transport.DNS || config.Transport == transport.TLS
}

// addTo groups by address as CoreDNS's groupConfigsByListenAddr does.
func (b *block) addTo(listeners map[string]*listener) error {
	for _, config := range b.configs {
		zone, err := dnsname.Parse(config.Zone)
		if err != nil {
			return err
		}
		for _, ip := range b.configs[0].ListenHosts {
			addr, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(ip, config.Port))
			if err != nil {
				return err
			}
			address := config.Transport + "://" + addr.String()
			if listeners[address] == nil {
				listeners[address] = &listener{first: config, isOurs: isOurTransport(config), routes: map[string][]route{}}
			}
			listeners[address].add(zone, route{b, config})
		}
	}
	return nil
}

func (l *listener) add(zone dnsname.Name, r route) {
	if r.lacksStage() && !slices.ContainsFunc(l.routes[zone.Key()], route.lacksStage) {
		l.zonesWithoutStage = append(l.zonesWithoutStage, zone)
	}
	l.routes[zone.Key()] = append(l.routes[zone.Key()], r)
	l.zoneLengths[len(zone)] = true
	l.guarded = l.guarded || len(r.config.FilterFuncs) > 0
	if len(l.blocks) > 0 && l.blocks[len(l.blocks)-1] == r.block {
		return
	}
	l.blocks, r.block.listeners = append(l.blocks, r.block), append(r.block.listeners, l)
	l.hasViewByKey = l.hasViewByKey || r.block.HasViewByKey()
	for _, name := range r.block.Directives() {
		_, opens := dnsserver.EnableChaos[name]
		l.classesOpen = l.classesOpen || opens && name != pluginName
		l.guarded = l.guarded || corefile.RoleOf(name) == corefile.Policy
		l.hasListenerWidePlugin = l.hasListenerWidePlugin || corefile.MayBeListenerWide(name)
	}
}

// witnesses counts the plugins that should see a query which belongs to no one block.
func (b *block) witnesses() (count int) {
	for _, name := range []string{"log", "prometheus", "dnstap", "tsig"} {
		if b.Uses(name) {
			count++
		}
	}
	return count
}
