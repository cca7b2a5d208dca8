package control

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func serve(t *testing.T, path string, handle Handler) *Socket {
	s, err := Listen(path)
	testkit.Check(t, err)
	t.Cleanup(s.Close)
	go s.Serve(handle)
	return s
}

// socketPath is short, which that of t.TempDir may not be.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "control")
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "socket")
}

func failingWith(err error) Handler {
	return func(context.Context, Request, func(Message)) error { return err }
}

func TestTheSocketOfASuccessorOutlastsTheOldOne(t *testing.T) {
	path := socketPath(t)
	old := serve(t, path, failingWith(errors.New("old")))
	if CheckUnused(path) == nil {
		t.Error("a socket in use is taken for a dead one")
	}
	serve(t, path, failingWith(Misfit("new")))
	old.Close()
	if err := Ask(t.Context(), path, Request{Command: Status}, nil); !errors.Is(err, Misfit("new")) {
		t.Errorf("got %v", err)
	}
}

func TestACommandEndsWhenItsClientLeaves(t *testing.T) {
	path, ended := socketPath(t), make(chan struct{})
	serve(t, path, func(ctx context.Context, _ Request, reply func(Message)) error {
		reply(Message{Total: 1})
		<-ctx.Done()
		close(ended)
		return nil
	})
	ctx, leave := context.WithCancel(t.Context())
	if Ask(ctx, path, Request{Command: Reload}, func(Message) { leave() }) == nil {
		t.Error("a reply without an end counts as whole")
	}
	<-ended
}

func TestABadRequestGetsAnError(t *testing.T) {
	path := socketPath(t)
	serve(t, path, failingWith(nil))
	for _, request := range []string{"GET / HTTP/1.0\r\n", `{"command":"reload","only_if_well":true}`} {
		conn, err := net.Dial("unix", path)
		testkit.Check(t, err)
		_, err = io.WriteString(conn, request)
		testkit.Check(t, err)
		reply, err := io.ReadAll(conn)
		testkit.Check(t, errors.Join(err, conn.Close()))
		testkit.Contains(t, string(reply), "cannot read the request")
	}
}
