package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/updater"
)

const (
	ttlHelp    = "Without a TTL, the records take that of their set or, in a new set, that of the zone's SOA.\n"
	changeHelp = `
NAME and the names in DATA are full names. Each argument is one field, so a text in the shell's quotes is one string.
An argument that itself starts with " is read as in a zone file. If the arguments are no one record, each is one.
Put "--" before data that starts with - or @.

The change goes through the control socket or, with --key, by RFC 2136 over TCP to any server.
One that would cause a fault of "authq audit" is held, unless --force is given. With --key, that check sees only
the one zone, and only if the key may transfer it.`
)

func (a *app) addCommand() *cobra.Command {
	return a.changeCommand(update.Add, &cobra.Command{
		Use:   "add NAME [TTL] TYPE DATA...",
		Short: "Add records to a name",
		Long:  "Add records to a name. It is an error if the name has one of them already.\n" + ttlHelp + changeHelp,
		Example: "  authq add www.example.org A 192.0.2.1\n  authq add example.org 1h TXT \"v=spf1 -all\"\n" +
			"  authq add example.org MX 10 mail.example.org --key admin.key @192.0.2.53",
	})
}

func (a *app) setCommand() *cobra.Command {
	return a.changeCommand(update.Set, &cobra.Command{
		Use:   "set NAME [TTL] TYPE DATA...",
		Short: "Replace a name's records of one type",
		Long:  "Replace a name's records of one type, or add them if it has none.\n" + ttlHelp + changeHelp,
		Example: "  authq set www.example.org A 192.0.2.1 192.0.2.2\n" +
			"  authq set example.org MX \"10 a.example.org\" \"20 b.example.org\" --dry-run",
	})
}

func (a *app) deleteCommand() *cobra.Command {
	return a.changeCommand(update.Delete, &cobra.Command{
		Use:   "delete NAME [TYPE [DATA...]]",
		Short: "Delete a name's records: all, those of one type, or those given",
		Long: "Delete a name's records: all, those of one type, or those given. It is an error if they are not there.\n" +
			changeHelp,
		Example: "  authq delete old.example.org\n  authq delete www.example.org A 192.0.2.2",
	})
}

// changing is one run of add, set or delete.
type changing struct {
	*steering
	order         updater.Order
	keyFile, zone string
}

func (a *app) changeCommand(verb update.Verb, cmd *cobra.Command) *cobra.Command {
	c := &changing{steering: a.newSteering(cmd, true)}
	cmd.Args = cobra.MinimumNArgs(1)
	cmd.RunE = func(_ *cobra.Command, args []string) error { return c.run(verb, args) }
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if strings.HasPrefix(err.Error(), "unknown shorthand") { // as for the -all of an SPF policy
			return fmt.Errorf(`%w; put a whole text in quotes, and "--" before data that starts with -`, err)
		}
		return err
	})
	flags := cmd.Flags()
	flags.BoolVar(&c.order.IsDryRun, "dry-run", false, "only show what would change")
	flags.BoolVar(&c.order.IsForced, "force", false, "make the change whatever faults it causes")
	flags.StringVar(&c.keyFile, "key", "", "send an update to the server, signed with the key in `FILE` from tsig-keygen")
	flags.StringVar(&c.zone, "zone", "", "change `ZONE` and not the closest, as for a delegation or its glue in the parent")
	return cmd
}

func (c *changing) run(verb update.Verb, args []string) error {
	command, warnings, err := updater.ParseCommand(verb, args)
	if err != nil {
		return err
	}
	c.order.Command = command
	if c.Flags().Changed("zone") {
		if c.order.Zone, err = dnsname.Parse(dnsname.ToASCII(c.zone)); err != nil || c.zone == "" {
			return fmt.Errorf("--zone: %q is not the name of a zone", c.zone)
		}
	}
	report := newAppliedReport()
	for _, warning := range warnings {
		report.take(control.Message{Remark: "warning: " + warning})
	}
	send := c.sendToSocket
	if c.Flags().Changed("key") {
		send = c.sendWithKey
	}
	misfit, err := send(report.take)
	if err != nil {
		return err
	}
	return c.printApplied(report, misfit)
}

func (c *changing) sendToSocket(use func(control.Message)) (misfit string, err error) {
	if c.server != "" || c.port != 0 || c.tcp || c.tls {
		return "", errors.New("to send the change to a server, give --key FILE; without that it goes to the control " +
			"socket on this machine, so leave out --server, @SERVER, --port, --tcp and --tls")
	}
	o := c.order
	request, err := c.request(control.Command(o.Verb), nil)
	if err != nil {
		return "", err
	}
	if o.Zone != nil {
		request.Zones = []string{o.Zone.String()}
	}
	request.Name, request.Type, request.TTL, request.Data = o.Name.String(), o.Type, o.TTL, o.Data
	request.IsForced, request.IsDryRun = o.IsForced, o.IsDryRun
	return c.ask(c.Context(), request, use)
}

func (c *changing) sendWithKey(use func(control.Message)) (misfit string, err error) {
	if c.Flags().Changed("view") || c.control != "" {
		return "", errors.New("--view and --control do not go with --key; the server chooses the view")
	}
	text, err := os.ReadFile(c.keyFile)
	if failure, ok := errors.AsType[*os.PathError](err); ok { // its path may be a secret, given as to nsupdate -y
		return "", fmt.Errorf("cannot read the file of --key: %w", failure.Err)
	}
	key, err := updater.ParseKey(string(text))
	if err != nil {
		return "", fmt.Errorf("%s: %w", c.keyFile, err)
	}
	client := c.client()
	switch err := updater.NewServer(client.Server, key, client.TLS).Change(c.Context(), c.order, use); {
	case err == nil:
		return "", nil
	case errors.As(err, new(control.Misfit)):
		return err.Error(), nil
	default:
		return "", cannotAsk{err}
	}
}
