package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"time"
)

// statusPatience bounds the wait for a server that hangs. The other commands take as long as their zones do.
const statusPatience = 10 * time.Second

// Ask sends a request to the server at a socket, and hands each message of the reply to use.
func Ask(ctx context.Context, socket string, request Request, use func(Message)) error {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if request.Command == Status {
		if err := conn.SetDeadline(time.Now().Add(statusPatience)); err != nil {
			return err
		}
	}
	if err := writeRequest(conn, request); err != nil {
		return err
	}
	reader := bufio.NewReaderSize(conn, 64<<10)
	for {
		line, err := reader.ReadBytes('\n')
		if err != nil {
			return fmt.Errorf("the server did not finish its reply: %w", err)
		}
		var m Message
		if err := json.Unmarshal(line, &m); err != nil {
			return fmt.Errorf("%s is no control socket of authority: %w", socket, err)
		}
		if m.End != nil {
			return m.End.err()
		}
		use(m)
	}
}

func (e *End) err() error {
	switch {
	case e.IsMisfit:
		return Misfit(e.Error)
	case e.Error != "":
		return errors.New(e.Error)
	}
	return nil
}
