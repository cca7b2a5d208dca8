package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/printable"
)

// usualSockets are where authq looks unless it is told: that of Corefile.example, and that of a service.
var usualSockets = []string{"authority.sock", control.ServiceSocket}

func (a *app) socket() (string, error) {
	if given := cmp.Or(a.control, os.Getenv("AUTHQ_CONTROL")); given != "" {
		return given, nil
	}
	for _, path := range usualSockets {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			return path, nil
		}
	}
	return "", fmt.Errorf(`there is no control socket at %s; is the server running? If so, add "control SOCKET" to an authority stanza, `+
		"and name the socket with --control or $AUTHQ_CONTROL", strings.Join(usualSockets, " or "))
}

// steering is a command that goes to the control socket.
type steering struct {
	*app
	*cobra.Command
	view string
}

// newSteering gives a command the flag --view, and the completion of zones' names. With oneZone, only its first argument is one.
func (a *app) newSteering(cmd *cobra.Command, oneZone bool) *steering {
	s := &steering{app: a, Command: cmd}
	cmd.Flags().StringVar(&s.view, "view", "", "only the zones of the view `NAME`; \"\" for those without one")
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if oneZone && len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return s.zonesStartingWith(cmd.Context(), typed), cobra.ShellCompDirectiveNoFileComp
	}
	return s
}

func (s *steering) request(command control.Command, zones []string) (request control.Request, err error) {
	if s.server != "" || s.port != 0 { // the operator would believe that the command had gone there
		return request, errors.New("this command goes to a control socket on this machine, so it takes --control and not --server, @SERVER or --port")
	}
	request.Command = command
	if s.Flags().Changed("view") {
		request.View = &s.view
	}
	for _, text := range zones {
		if text == "" {
			return request, errors.New("the name of a zone is empty; for the root zone, write a dot")
		}
		zone, err := parseName(text)
		if err != nil {
			return request, err
		}
		request.Zones = append(request.Zones, zone)
	}
	return request, nil
}

// ask returns the text of a misfit, with which the reply is still whole, or else a cannotAsk.
func (s *steering) ask(ctx context.Context, request control.Request, use func(control.Message)) (misfit string, err error) {
	socket, err := s.socket()
	if err != nil {
		return "", cannotAsk{err}
	}
	switch err := control.Ask(ctx, socket, request, use); {
	case err == nil:
		return "", nil
	case errors.As(err, new(control.Misfit)):
		return err.Error(), nil
	case errors.Is(err, fs.ErrNotExist):
		return "", cannotAsk{fmt.Errorf("there is no socket at %s; is the server running, with that as its option control? "+
			"If the socket was removed, SIGUSR1 makes it again", paths.Full(socket))}
	case errors.Is(err, syscall.ECONNREFUSED):
		return "", cannotAsk{fmt.Errorf("no server is listening at %s", paths.Full(socket))}
	case errors.Is(err, fs.ErrPermission):
		return "", cannotAsk{fmt.Errorf("the user %s may not use %s, which is for the server's user and group",
			paths.User(), paths.Full(socket))}
	case errors.Is(err, os.ErrDeadlineExceeded):
		return "", cannotAsk{fmt.Errorf("the server at %s does not answer", paths.Full(socket))}
	default:
		return "", cannotAsk{err}
	}
}

func (s *steering) zonesStartingWith(ctx context.Context, typed string) (names []string) {
	ctx, cancel := context.WithTimeout(ctx, 5*hostsPatience)
	defer cancel()
	_, _ = s.ask(ctx, control.Request{Command: control.Status}, func(m control.Message) { // a completion has no place for errors
		if m.Zone == nil {
			return
		}
		name := strings.ToLower(strings.TrimSuffix(m.Zone.Name, "."))
		if strings.HasPrefix(name, typed) && plainHost.MatchString(name) {
			names = append(names, name)
		}
	})
	return names
}

// finish gives the exit code 1 unless all is well.
func finish(isWell bool, misfit string) error {
	if isWell && misfit == "" {
		return nil
	}
	return nothingFound(misfit)
}

// title names a zone at the start of a line.
func title(id control.ID) string {
	text := id.Name
	if id.Class != "IN" {
		text += " " + id.Class
	}
	if id.View != "" {
		text += " in the view " + id.View
	}
	return printable.String(text)
}

func faultLines(faults []control.Fault) (text string) {
	for _, fault := range faults {
		text += printable.Lines(fault.Cause) + "\n"
	}
	return text
}
