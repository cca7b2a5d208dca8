package transport

import (
	"context"
	"errors"

	"github.com/authority/authority/internal/wire"
)

// Server answers a packet within the process. It returns nil for one that it drops.
type Server func(query []byte) (reply []byte)

type serverKey struct{}

// ErrDropped is the error for a query that a Server does not answer.
var ErrDropped = errors.New("the query was dropped")

// InProcess returns a context with which Ask goes to a Server, whatever the address.
// So the web page can use the public client, which has no other way to be given one.
func InProcess(ctx context.Context, server Server) context.Context {
	return context.WithValue(ctx, serverKey{}, server)
}

func (s Server) ask(ctx context.Context, query []byte) (*wire.Message, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	reply := s(query)
	if reply == nil {
		return nil, ErrDropped
	}
	return wire.Parse(reply)
}
