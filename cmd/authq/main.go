// Command authq asks what dig cannot, checks zone files, and shows and steers a running server.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/legacy"
)

const (
	exitNothing   = 1
	exitUsage     = 2
	exitCannotAsk = 3
)

const rootExample = `  authq inverse 10.2.0.52
  authq complete B ARPA @127.0.0.1 -p 1053
  authq status`

const exitHelp = `
Exit codes:
  0  found, or all is well
  1  nothing found, or a zone or file is in trouble
  2  the command line is wrong
  3  could not ask: no reply, or the server declined
`

// app holds the flags that all commands share.
type app struct {
	serverFlags
	control string
	json    bool
}

// nothingFound is the outcome of a query that worked and had no result.
type nothingFound string

func (n nothingFound) Error() string { return string(n) }

// cannotAsk is the failure of a query.
type cannotAsk struct{ error }

func (c cannotAsk) Unwrap() error { return c.error }

// alreadyShown wraps the error of a command that has printed its result.
type alreadyShown struct{ error }

func (s alreadyShown) Unwrap() error { return s.error }

func main() {
	a := new(app)
	root := a.command()
	root.SetArgs(a.takeServer(root, os.Args[1:]))
	cmd, err := root.ExecuteContextC(context.Background())
	if err != nil {
		os.Exit(a.report(cmd, err))
	}
}

func (a *app) command() *cobra.Command {
	root := &cobra.Command{
		Use:                        "authq",
		Short:                      "Ask an authority server what dig cannot, see and steer it, and check zone files",
		Example:                    rootExample,
		Version:                    version.String(),
		Args:                       cobra.ArbitraryArgs,
		RunE:                       helpOrSuggest,
		PersistentPreRunE:          func(*cobra.Command, []string) error { return a.prepare() },
		SuggestionsMinimumDistance: 2,
		SilenceErrors:              true,
		SilenceUsage:               true,
	}
	root.SetUsageTemplate(root.UsageTemplate() + exitHelp)
	flags := root.PersistentFlags()
	a.register(flags)
	flags.StringVar(&a.control, "control",
		"", "the server's control `SOCKET` (default $AUTHQ_CONTROL, or "+strings.Join(usualSockets, ", or ")+")")
	flags.BoolVar(&a.json, "json", false, "write the result as JSON")
	cobra.EnableCommandSorting = false
	addGroup(root, "The queries of 1983:", a.inverseCommand(), a.completeCommand(), a.mailCommand(), a.refsCommand())
	addGroup(root, "Other queries:", a.queryCommand(), a.resolveCommand(), a.dsCommand(), a.compareCommand())
	addGroup(root, "Records:",
		a.listCommand(), a.addCommand(), a.setCommand(), a.deleteCommand(), a.historyCommand(), a.undoCommand())
	addGroup(root, "Files:", a.checkCommand(), a.diffCommand())
	addGroup(root, "What is broken, and what a change would break:", a.auditCommand(), a.planCommand())
	addGroup(root, "The server on this machine:",
		a.statusCommand(), a.reloadCommand(), a.retransferCommand(), a.notifyCommand(), a.forgetCommand(), a.rollCommand(),
		a.settleCommand(), a.backupCommand(), a.purgeCommand())
	addGroup(root, "The shell:", a.shellCommand(), a.hostsCommand())
	root.SetHelpCommandGroupID("The shell:")
	root.AddCommand(a.hostWordCommand())
	return root
}

// helpOrSuggest takes the place of cobra's message, which has several lines.
func helpOrSuggest(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return root.Help()
	}
	if similar := root.SuggestionsFor(args[0]); len(similar) > 0 {
		return fmt.Errorf("unknown command %q (did you mean %s?)", args[0], strings.Join(similar, " or "))
	}
	return fmt.Errorf("unknown command %q", args[0])
}

// report explains err and returns the exit code.
func (a *app) report(cmd *cobra.Command, err error) int {
	text, code := err.Error(), exitUsage
	if _, ok := errors.AsType[nothingFound](err); ok {
		if !a.json {
			note(text)
		}
		return exitNothing
	}
	if _, ok := errors.AsType[cannotAsk](err); ok {
		text, code = explain(err), exitCannotAsk
		if errors.Is(err, syscall.ECONNREFUSED) && strings.Contains(text, a.client().Server) {
			text += a.howToAskAnother()
		}
	} else {
		if a.atServer != "" && errors.Is(err, errMissing) {
			text += fmt.Sprintf(" (%s names the server)", a.atServer)
		}
		text += fmt.Sprintf("; see %s --help", cmd.CommandPath())
	}
	note(text)
	if _, shown := errors.AsType[alreadyShown](err); a.json && !shown {
		_ = writeJSON(failure{Error: text}) // the message went to standard error too
	}
	return code
}

func note(text string) {
	if text != "" {
		fmt.Fprintln(os.Stderr, "authq: "+printable.String(strings.ReplaceAll(text, "\n", "; ")))
	}
}

func explain(err error) string {
	if _, ok := errors.AsType[*legacy.ReferralError](err); ok {
		return err.Error() + "; ask one of those with --server, or let --hints FILE find it"
	}
	if errors.Is(err, legacy.ErrNotAuthority) {
		return err.Error() + ", or for where its aliases lead; ask another with --server, or let --hints FILE find one"
	}
	declined, ok := errors.AsType[*legacy.RcodeError](err)
	if !ok {
		return err.Error()
	}
	option := "completion"
	if declined.Opcode == dns.OpcodeIQuery {
		option = "inverse"
	}
	switch {
	case declined.Rcode == dns.RcodeRefused && declined.Opcode == dns.OpcodeQuery:
		return fmt.Sprintf("%v: it is no authority for that name, or does not answer this client", err)
	case declined.Rcode == dns.RcodeRefused && declined.Opcode != dns.OpcodeIQuery:
		return fmt.Sprintf(`%v: it is no authority for the target, or has no "completion" there for this client, or acl or view keeps the client out`, err)
	case declined.Rcode == dns.RcodeRefused:
		return fmt.Sprintf("%v: this client is outside the networks of its %q option, or acl or view keeps it out", err, option)
	case declined.Rcode == dns.RcodeNotImplemented && declined.Opcode != dns.OpcodeQuery:
		return fmt.Sprintf("the server answered NOTIMP: %s queries are not enabled there; add %[1]q to an authority stanza in its Corefile", option)
	}
	return err.Error()
}
