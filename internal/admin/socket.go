package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/printable"
)

// Socket is the control socket. It belongs to the process, so that a reload does not cut off the commands under way.
type Socket struct {
	// current returns the console of what is served, or nil.
	current func() *Console
	log     printable.Log

	// audits has audits and plans take turns, so that they leave the queries a processor and their memory does not add up.
	audits pace.Turns

	lock pace.Turns
	// open is nil unless the Corefile names a socket.
	open *control.Socket
}

// NewSocket returns one that is not open. The function returns the console of what is served, or nil.
func NewSocket(current func() *Console, log printable.Log) *Socket {
	return &Socket{current: current, log: log, audits: pace.NewTurns(1), lock: pace.NewTurns(1)}
}

// CheckUnused keeps a second server from taking the socket of the first. The stanza may be nil.
func (s *Socket) CheckUnused(named *config.Stanza) error {
	s.lock.Take()
	defer s.lock.Release()
	if named == nil || s.open.IsAt(named.Control) {
		return nil
	}
	return explain(control.CheckUnused(named.Control), named)
}

// MoveTo opens the socket that a stanza names, unless it is open, and closes any other. The stanza may be nil.
func (s *Socket) MoveTo(named *config.Stanza) (err error) {
	s.lock.Take()
	defer s.lock.Release()
	var next *control.Socket
	if named != nil {
		if s.open.IsAt(named.Control) {
			return nil
		}
		if next, err = control.Listen(named.Control); err != nil {
			return explain(err, named)
		}
		s.log.Info("The control socket is " + paths.Full(named.Control))
		go next.Serve(s.Run)
	}
	s.open.Close()
	s.open = next
	return nil
}

// explain adds the option's place and path to an error, which may be nil.
func explain(err error, named *config.Stanza) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w (%s)", named.Place, err, paths.Context("control", named.Control))
}

// Run carries out a command. It waits a while for a server that is starting, as the socket is made before the zones are
// signed and served.
func (s *Socket) Run(ctx context.Context, request control.Request, reply func(control.Message)) error {
	const patience, pause = 5 * time.Second, 20 * time.Millisecond
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(pause) {
		if console := s.current(); console != nil {
			c := &command{Console: console, Request: request, reply: reply, socket: s, reported: map[reportedOutcome]bool{}}
			return c.run(ctx)
		}
	}
	return errors.New("the server is still starting, or is stopping")
}
