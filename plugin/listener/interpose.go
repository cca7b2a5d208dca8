package listener

import (
	"sync"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
)

// No hook hands a plugin CoreDNS's servers. They come from the MakeServers of
// the instance's context, and the one exported call that sets this context is
// ValidateAndExecuteDirectives, which asks the input's server type for it. So a
// server type of our own, with no directives, carries a context in.
const carrierType = "authority-carrier"

var registerCarrier = sync.OnceFunc(func() {
	caddy.RegisterServerType(carrierType, caddy.ServerType{
		Directives: func() []string { return nil },
		NewContext: func(inst *caddy.Instance) caddy.Context {
			if input, ok := inst.Caddyfile().(*carrierInput); ok {
				return input.cargo
			}
			return nil
		},
	})
})

// interpose has adapt see the servers that the starting instance is about to make.
func interpose(inst *caddy.Instance, original caddy.Context, adapt func([]caddy.Server) []caddy.Server) error {
	registerCarrier()
	return setContext(inst, &interposed{Context: original, inst: inst, adapt: adapt})
}

func setContext(inst *caddy.Instance, ctx caddy.Context) error {
	input := &carrierInput{Input: inst.Caddyfile(), cargo: ctx}
	defer func() { input.cargo = nil }()
	return caddy.ValidateAndExecuteDirectives(input, inst, false)
}

// carrierInput reads as empty while it has cargo. The instance keeps it, so it
// then reads as the real Corefile, which the reload plugin needs.
type carrierInput struct {
	caddy.Input
	cargo caddy.Context
}

func (c *carrierInput) Body() []byte {
	if c.cargo != nil {
		return nil
	}
	return c.Input.Body()
}

func (c *carrierInput) ServerType() string {
	if c.cargo != nil {
		return carrierType
	}
	return c.Input.ServerType()
}

type interposed struct {
	caddy.Context
	inst  *caddy.Instance
	adapt func([]caddy.Server) []caddy.Server
}

func (*interposed) InspectServerBlocks(_ string, blocks []caddyfile.ServerBlock) ([]caddyfile.ServerBlock, error) {
	return blocks, nil
}

// MakeServers first puts CoreDNS's context back, as start-up callbacks assert its type.
func (i *interposed) MakeServers() ([]caddy.Server, error) {
	if err := setContext(i.inst, i.Context); err != nil {
		return nil, err
	}
	servers, err := i.Context.MakeServers()
	if err != nil {
		return nil, err
	}
	return i.adapt(servers), nil
}
