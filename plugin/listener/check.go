package listener

import (
	"errors"

	"github.com/coredns/caddy"

	"github.com/authority/authority/plugin/corefile"
)

// BeginCheck lets stages join through a controller that belongs to no running instance.
func BeginCheck(c *caddy.Controller, text caddy.Input) error {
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
