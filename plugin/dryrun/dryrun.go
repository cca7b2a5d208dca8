// Package dryrun gives CoreDNS the flag -check. With it, every plugin reads its lines of the Corefile as at a start,
// as far as that has no effect outside the process, which ends before anything is served.
package dryrun

import (
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/suggest"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/listener"
)

const serverType = "dns"

// The state of the one check that a process can make.
var (
	isOn       bool
	errorCount int
	// stdin is hidden from CoreDNS, which would read a Corefile from it before the check can.
	stdin = os.Stdin
)

// Register adds the flag. CoreDNS asks each loader for a Corefile once it has read the flags, which is when the check runs.
func Register() {
	flag.BoolFunc("check", "Report the errors of the Corefile and its zones, and exit without serving or writing", turnOn)
	caddy.RegisterCaddyfileLoader("check", caddy.LoaderFunc(func(string) (caddy.Input, error) {
		conf := flag.Lookup("conf")
		if conf == nil { // the program embeds CoreDNS without its flags
			return nil, nil
		}
		path := cmp.Or(conf.Value.String(), caddy.DefaultConfigFile)
		if isOn {
			os.Exit(run(path))
		}
		pointOutNamedConf(path)
		return nil, nil
	}))
}

func turnOn(value string) (err error) {
	if isOn, err = strconv.ParseBool(value); err != nil || !isOn {
		return err
	}
	// caddy has trapped the signals by now. On one that ends the process it calls these, which would remove the
	// running server's pid file, and then exits with 0.
	caddy.OnProcessExit = []func(){func() {
		clog.Error("The check was interrupted")
		os.Exit(1)
	}}
	os.Stdin, err = os.Open(os.DevNull)
	return err
}

// IsOn reports whether the process is only to check.
func IsOn() bool { return isOn }

// Fail logs an error, and has the check fail.
func Fail(line string) {
	errorCount++
	clog.Error(printable.String(line))
}

// failWith takes nil for no error.
func failWith(err error) {
	if err == nil {
		return
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		Fail(line)
	}
}

// run returns the exit code.
func run(conf string) int {
	input, err := readCorefile(conf)
	if err != nil {
		failWith(err)
		return 1
	}
	failWith(contain.Run("the check", func() error { return check(input) }))
	if errorCount > 0 {
		clog.Infof("%s: %d error(s)", input.Path(), errorCount)
		return 1
	}
	clog.Infof("%s: no errors", input.Path())
	return 0
}

// readCorefile looks where CoreDNS does, but does not fall back to the built-in Corefile.
func readCorefile(conf string) (caddy.Input, error) {
	if conf == "stdin" {
		input, err := caddy.CaddyfileFromPipe(stdin, serverType)
		if err == nil && input == nil {
			err = fmt.Errorf("-conf %s needs a pipe", conf)
		}
		return input, err
	}
	text, err := os.ReadFile(conf)
	return caddy.CaddyfileInput{Filepath: conf, Contents: text, ServerTypeName: serverType}, paths.Explain(err, "-conf", conf)
}

// check takes the steps of caddy's start, which would itself stop at the first error.
// It returns an error only if it cannot go on.
func check(input caddy.Input) error {
	if err := refuseNamedConf(input.Path(), input.Body()); err != nil {
		return err
	}
	blocks, err := caddyfile.Parse(input.Path(), bytes.NewReader(input.Body()), nil)
	if err != nil {
		return err
	}
	if len(blocks) == 0 {
		return fmt.Errorf("%s has no server block", input.Path())
	}
	base, instance := newController()
	if blocks, err = base.Context().InspectServerBlocks(input.Path(), blocks); err != nil {
		return err
	}
	if err := listener.BeginDetached(base, input); err != nil {
		return err
	}
	for _, block := range blocks {
		checkNames(input.Path(), block)
		failWith(checkTransports(block))
	}
	var startUps []func() error
	for _, directive := range dnsserver.Directives {
		for i, block := range blocks {
			if block.Tokens[directive] == nil {
				continue
			}
			c := *base
			c.Key, c.ServerBlockIndex, c.ServerBlockKeys = block.Keys[0], i, block.Keys
			startUps = append(startUps, checkDirective(&c, instance, input.Path(), directive, block)...)
		}
	}
	failWith(listener.FinishCheck(base))
	for _, startUp := range startUps {
		failWith(startUp())
	}
	return nil
}

// newController returns one whose instance caddy does not know of, and so never starts or shuts down.
// caddy shows that instance only to a server type, so one of our own stands in for CoreDNS's.
func newController() (c *caddy.Controller, instance *caddy.Instance) {
	const spyType = "authority-check"
	caddy.RegisterServerType(spyType, caddy.ServerType{NewContext: func(made *caddy.Instance) caddy.Context {
		instance = made
		return caddy.NewTestController(serverType, "").Context()
	}})
	c = caddy.NewTestController(spyType, "")
	// The plugin "on" would register its commands in this call, and a signal would then run those for a shutdown.
	c.OncePerServerBlock = func(func() error) error { return nil }
	return c, instance
}

// checkDirective sets up one plugin of a block. It returns what of the plugin's start-up is to run once the chains are built.
func checkDirective(
	c *caddy.Controller, instance *caddy.Instance, path, directive string, block caddyfile.ServerBlock,
) (startUps []func() error) {
	statements := harmless(directive, statementsOf(path, directive, block.Tokens[directive]))
	if statements == nil {
		return nil
	}
	c.Dispenser, instance.OnStartup = caddyfile.NewDispenserTokens(path, tokensOf(statements)), nil
	if err := runAt(statements[0].place, func() error { return setUp(c, directive) }); err != nil {
		failWith(err)
		return nil
	}
	for _, s := range statements {
		if err := checkInPlaceOfStartUp(directive, s); err != nil {
			failWith(fmt.Errorf("%s: %w", s.place, plugin.Error(directive, err)))
		}
	}
	if mayStartUp(directive, block) {
		for _, startUp := range instance.OnStartup {
			startUps = append(startUps, func() error { return runAt(statements[0].place, startUp) })
		}
	}
	return startUps
}

func checkNames(path string, block caddyfile.ServerBlock) {
	var unknown []caddyfile.Token
	for directive, tokens := range block.Tokens {
		if !slices.Contains(dnsserver.Directives, directive) {
			unknown = append(unknown, tokens[0])
		}
	}
	slices.SortFunc(unknown, func(a, b caddyfile.Token) int { return a.Line - b.Line })
	for _, token := range unknown {
		Fail(fmt.Sprintf("%s: this CoreDNS has no plugin %s%s",
			corefile.Place(path, token), token.Text, suggest.Hint(token.Text, dnsserver.Directives)))
	}
}

func setUp(c *caddy.Controller, directive string) error {
	setup, err := caddy.DirectiveAction(serverType, directive)
	if err != nil {
		return err
	}
	return setup(c)
}

// runAt runs a plugin's code, and adds the directive's place to an error that names no line.
func runAt(place string, step func() error) error {
	err := contain.Run("the reading of "+place, step)
	if file := place[:strings.LastIndexByte(place, ':')+1]; err != nil && !strings.Contains(err.Error(), file) {
		return fmt.Errorf("%s: %w", place, err)
	}
	return err
}
