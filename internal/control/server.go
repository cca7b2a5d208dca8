package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/paths"
)

const (
	// mostClients keeps them from the descriptors that the storage needs. Any more wait to be accepted.
	mostClients = 64
	// Only mostAwaited clients get requestPatience to send their request. The others get crowdedPatience, so that idle
	// clients soon make room.
	mostAwaited     = 16
	requestPatience = 5 * time.Second
	crowdedPatience = 100 * time.Millisecond
	longestRequest  = 4 << 20
	// writePatience lets go of a client that has stopped reading, or in the middle of an upload.
	writePatience = time.Minute
	acceptPause   = 100 * time.Millisecond
)

// Handler carries out a request. It may call reply from several goroutines. The context ends if the client leaves.
type Handler func(ctx context.Context, request Request, reply func(Message)) error

// Serve answers the socket's clients until it is closed. Commands that have begun go on to their end.
func (s *Socket) Serve(handle Handler) {
	clients, awaited := pace.NewTurns(mostClients), pace.NewTurns(mostAwaited)
	for {
		conn, err := s.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // as when descriptors have run out
			time.Sleep(acceptPause)
		default:
			clients.Take()
			go func() {
				defer clients.Release()
				serveClient(conn, awaited, handle)
			}()
		}
	}
}

func serveClient(conn net.Conn, awaited pace.Turns, handle Handler) {
	defer conn.Close()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	reply := replyOver(conn, cancel)
	request, err := readRequest(conn, awaited)
	if err == nil {
		err = identify(conn.(*net.UnixConn), &request)
	}
	if err == nil {
		go func() {
			_, _ = io.Copy(io.Discard, conn) // it ends when either side closes the connection
			cancel()
		}()
		err = contain.Run("the command "+string(request.Command), func() error { return handle(ctx, request, reply) })
	}
	end := new(End)
	if err != nil {
		end.Error, end.IsMisfit = err.Error(), errors.As(err, new(Misfit))
	}
	reply(Message{End: end})
}

// identify names the request's user. It returns an error for a backup unless that is root or the server's own: the socket's
// group may steer the server, but must not gain its private keys. Where the system does not tell the user, it admits all.
func identify(conn *net.UnixConn, request *Request) error {
	uid, err := clientOf(conn)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return nil
	case err != nil:
		return err
	case request.Command == Backup && uid != 0 && uid != os.Geteuid():
		return errors.New("a backup has the private keys, so only root and the server's own user get one")
	}
	request.User = paths.UserName(uid)
	return nil
}

func readRequest(conn net.Conn, awaited pace.Turns) (request Request, err error) {
	patience := crowdedPatience
	if awaited.TryTake() {
		defer awaited.Release()
		patience = requestPatience
	}
	if err := conn.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return request, err
	}
	decoder := json.NewDecoder(io.LimitReader(conn, longestRequest))
	decoder.DisallowUnknownFields() // a later authq's restriction must not be overlooked
	if err := decoder.Decode(&request); err != nil {
		return request, fmt.Errorf("the server cannot read the request; use the authq of its own release: %w", err)
	}
	if request.UploadCount > 0 {
		if request.Uploads, err = readUploads(conn, decoder.Buffered(), request.UploadCount); err != nil {
			return request, fmt.Errorf("the server cannot read the files of the request: %w", err)
		}
	}
	return request, conn.SetReadDeadline(time.Time{})
}

// replyOver returns what sends the messages of one reply, and calls giveUp if it cannot.
func replyOver(conn net.Conn, giveUp func()) func(Message) {
	var mu sync.Mutex
	buffer := bufio.NewWriterSize(conn, 64<<10)
	encoder := json.NewEncoder(buffer)
	return func(m Message) {
		mu.Lock()
		defer mu.Unlock()
		_ = conn.SetWriteDeadline(time.Now().Add(writePatience)) // the write reports a closed connection
		err := encoder.Encode(m)
		if err == nil && m.Zone == nil && m.Finding == nil && m.Past == nil { // those wait for the next message, as many come at once
			err = buffer.Flush()
		}
		if err != nil {
			giveUp()
		}
	}
}
