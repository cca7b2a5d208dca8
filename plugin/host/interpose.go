package host

import (
	"bytes"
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
			if input, ok := inst.Caddyfile().(carrierInput); ok {
				return input.cargo
			}
			return nil
		},
	})
})

// Interpose has adapt see the servers that the starting instance is about to make.
func Interpose(inst *caddy.Instance, original caddy.Context, adapt func([]caddy.Server) []caddy.Server) error {
	registerCarrier()
	return setContext(inst, &interposed{Context: original, inst: inst, adapt: adapt})
}

func setContext(inst *caddy.Instance, ctx caddy.Context) error {
	corefile := inst.Caddyfile()
	carrier := carrierInput{CaddyfileInput: caddy.CaddyfileInput{Filepath: corefile.Path(), ServerTypeName: carrierType}, cargo: ctx}
	if err := caddy.ValidateAndExecuteDirectives(carrier, inst, false); err != nil {
		return err
	}
	return setInput(inst, corefile)
}

// setInput gives the instance its Corefile back, in caddy's own type, as SIGUSR2
// sends it to a program that may know no other. The one call that sets the input
// also sets the context, unless the text does not parse; so the text comes afterwards.
func setInput(inst *caddy.Instance, corefile caddy.Input) error {
	text := bytes.Repeat([]byte{' '}, len(corefile.Body()))
	copy(text, ". {")
	input := caddy.CaddyfileInput{Filepath: corefile.Path(), ServerTypeName: corefile.ServerType(), Contents: text}
	if caddy.ValidateAndExecuteDirectives(input, inst, false) == nil || inst.Caddyfile().ServerType() == carrierType {
		return ErrOtherRelease
	}
	copy(text, corefile.Body())
	return nil
}

type carrierInput struct {
	caddy.CaddyfileInput
	cargo caddy.Context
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
