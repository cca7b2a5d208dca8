package authority

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/paths"
)

// controlSocket belongs to the process, so that a reload does not cut off the commands under way. Its Socket may be nil.
var controlSocket struct {
	sync.Mutex
	*control.Socket
}

// checkControlSocket keeps a second server from taking the socket of the first. The stanza may be nil.
func checkControlSocket(s *stanza, isUpgrade bool) error {
	controlSocket.Lock()
	defer controlSocket.Unlock()
	if s == nil || isUpgrade || controlSocket.IsAt(s.control) {
		return nil
	}
	if err := control.CheckUnused(s.control); err != nil {
		return fmt.Errorf("%s: %w (%s)", s.Place, err, paths.Context("control", s.control))
	}
	return nil
}

// moveControlSocket opens the one that a stanza names, unless it is open, and closes any other. The stanza may be nil.
func moveControlSocket(s *stanza) error {
	controlSocket.Lock()
	defer controlSocket.Unlock()
	var next *control.Socket
	if s != nil {
		if controlSocket.IsAt(s.control) {
			return nil
		}
		var err error
		if next, err = control.Listen(s.control); err != nil {
			return fmt.Errorf("%s: %w (%s)", s.Place, err, paths.Context("control", s.control))
		}
		log.Infof("The control socket is %s", paths.Full(s.control))
		go next.Serve(handleCommand)
	}
	controlSocket.Close()
	controlSocket.Socket = next
	return nil
}

// handleCommand waits a while for a server that is starting, as the socket is made before the zones are signed and served.
func handleCommand(ctx context.Context, request control.Request, reply func(control.Message)) error {
	const patience, pause = 5 * time.Second, 20 * time.Millisecond
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(pause) {
		if in := current.Load(); in != nil {
			return in.runCommand(ctx, request, reply)
		}
	}
	return errors.New("the server is still starting, or is stopping")
}
