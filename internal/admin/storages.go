package admin

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/authority/authority/internal/control"
)

func (c *command) backup(ctx context.Context) error {
	if c.View != nil || c.Zones != nil {
		return errors.New("a backup is of a whole storage, so it takes no view and no zone")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	out := bufio.NewWriterSize(chunkWriter{ctx, c.reply}, 48<<10)
	archive, err := c.Keeper.Backup(ctx, c.Storage, c.File, out)
	if err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	c.Log.Info(fmt.Sprintf("Command: backup of %s, %d files", archive.Storage, archive.Files))
	c.reply(control.Message{Archive: archive})
	return nil
}

// chunkWriter sends each write as a message, until its context ends.
type chunkWriter struct {
	ctx   context.Context
	reply func(control.Message)
}

func (w chunkWriter) Write(chunk []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	w.reply(control.Message{Chunk: bytes.Clone(chunk)})
	return len(chunk), nil
}

func (c *command) purge() error {
	if c.View != nil || len(c.selection.Origins) != 1 {
		return errors.New("a purge is of one zone in all views")
	}
	origin := c.selection.Origins[0]
	done, err := c.Keeper.Purge(origin)
	for _, purged := range done {
		c.Log.Info(fmt.Sprintf("Command: purge %s from %s, %d file(s) removed, %d key file(s) set aside",
			origin, purged.Storage, len(purged.Removed), len(purged.Keys)))
		c.reply(control.Message{Purged: purged})
	}
	return err
}
