package listener

import (
	"errors"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/authority/authority/plugin/corefile"
)

// BeginDetached lets stages join through a controller that belongs to no running instance.
func BeginDetached(c *caddy.Controller, text caddy.Input) error {
	blocks, err := corefile.Parse(text.Path(), text.Body())
	c.Set(instanceKey{}, &instance{controller: c, blocks: blocks, stages: map[int]*Stage{}, hooks: noHooks})
	return err
}

// FinishCheck returns the errors that a start would find once every block has its plugins. It builds the chains.
func FinishCheck(c *caddy.Controller) error {
	in := c.Get(instanceKey{}).(*instance)
	mistakes := errors.Join(in.prepareListeners(), in.hooks.Prepare())
	_, err := c.Context().MakeServers() // which finds blocks that overlap, and binds nothing
	in.reportOnDirect()
	return errors.Join(mistakes, err)
}

// Endpoint answers one packet as a listener does, in the caller's goroutine.
type Endpoint func(w dns.ResponseWriter, packet []byte)

// FinishDetached builds the chains, and returns the dns:// and tls:// listeners that have a stage, by an address such as
// dns://:53. It binds nothing, and calls no hook.
func FinishDetached(c *caddy.Controller) (map[string]Endpoint, error) {
	in := c.Get(instanceKey{}).(*instance)
	if err := in.prepareListeners(); err != nil {
		return nil, err
	}
	made, err := c.Context().MakeServers()
	if err != nil {
		return nil, err
	}
	endpoints := map[string]Endpoint{}
	for _, adapted := range in.adapt(made) {
		if s, isOurs := adapted.(*server); isOurs {
			endpoints[s.core.Addr] = s.handlePacket
		}
	}
	return endpoints, nil
}
