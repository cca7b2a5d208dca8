package control

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net"
	"time"
)

// Each upload follows its request as a line of JSON, and then its text as it is. In JSON, the text of a large zone would take
// the server several times its size.

const longestUpload = 1<<31 - 1

type uploadHead struct {
	Upload
	Size uint32 `json:"size"`
}

func writeRequest(conn net.Conn, request Request) error {
	request.UploadCount = len(request.Uploads)
	out := bufio.NewWriter(conn)
	encoder := json.NewEncoder(out)
	err := encoder.Encode(request)
	for _, upload := range request.Uploads {
		if len(upload.Text) > longestUpload {
			return errTooLarge
		}
		err = cmp.Or(err, encoder.Encode(uploadHead{upload, uint32(len(upload.Text))}))
		_, _ = out.Write(upload.Text) // Flush reports a failure
	}
	return cmp.Or(err, out.Flush())
}

var errTooLarge = errors.New("a zone has more than 2 GiB of text")

// readUploads takes what has been read beyond the request's JSON, which starts with the end of its line.
func readUploads(conn net.Conn, buffered io.Reader, count int) (uploads []Upload, err error) {
	in := bufio.NewReaderSize(io.MultiReader(buffered, conn), 64<<10)
	if _, err := in.Discard(1); err != nil {
		return nil, err
	}
	for range count {
		if err := conn.SetReadDeadline(time.Now().Add(writePatience)); err != nil {
			return nil, err
		}
		var head uploadHead
		line, err := in.ReadSlice('\n')
		if err := cmp.Or(err, json.Unmarshal(line, &head)); err != nil {
			return nil, err
		}
		if head.Size > longestUpload {
			return nil, errTooLarge
		}
		head.Text = make([]byte, head.Size)
		if _, err := io.ReadFull(in, head.Text); err != nil {
			return nil, err
		}
		uploads = append(uploads, head.Upload)
	}
	return uploads, nil
}
