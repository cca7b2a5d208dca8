package main

import (
	"archive/tar"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/storage"
)

func (a *app) backupCommand() *cobra.Command {
	var dir string
	s := &steering{app: a, Command: &cobra.Command{
		Use:   "backup FILE",
		Short: "Write the server's storage, with its keys and updates, to a tar",
		Long: "Write the server's storage, with its keys and updates, to a tar that only you can read.\n" +
			"The FILE - is standard output. To restore it, unpack it into an empty storage before the server starts.",
		Example: "  authq backup authority.tar\n  authq backup - --storage /data | gzip > data.tar.gz",
		Args:    cobra.ExactArgs(1),
	}}
	s.RunE = func(_ *cobra.Command, args []string) error {
		request, err := s.request(control.Backup, nil)
		if err != nil {
			return err
		}
		request.Storage = dir
		if args[0] == "-" {
			return s.backUpToOutput(request)
		}
		return s.backUpToFile(request, args[0])
	}
	s.Flags().StringVar(&dir, "storage", "", "the storage `DIR`, if the server has several")
	return s.Command
}

type backupReport struct {
	OK   bool   `json:"ok"`
	File string `json:"file"`
	// Archive is nil until the tar has come whole.
	*control.Archive
	Bytes int64  `json:"bytes"`
	Error string `json:"error,omitempty"`
}

func (r *backupReport) text() string {
	if !r.OK {
		return ""
	}
	lacking := []string{"the Corefile, zone files and DBFILEs outside the storage"}
	for _, dir := range r.KeyDirs {
		lacking = append(lacking, "the keys in "+dir)
	}
	for _, dir := range r.OtherStorages {
		lacking = append(lacking, "the storage "+dir)
	}
	return printable.String(fmt.Sprintf("%s: %d files of %s, %d bytes", r.File, r.Files, r.Storage, r.Bytes)) + "\n" +
		printable.String("  not in it: "+strings.Join(lacking, "; ")) + "\n"
}

// backUpToFile leaves an earlier backup as it is, unless the new one has come whole.
func (s *steering) backUpToFile(request control.Request, path string) error {
	if info, err := os.Lstat(path); path == "" || err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%q is no regular file, so it is not replaced; for standard output, write -", path)
	}
	if isOtherThanTar(path) {
		return fmt.Errorf("%q is no earlier backup, so it is not replaced", path)
	}
	request.File = paths.Full(path)
	report := &backupReport{File: path}
	// A signal ends the work and not the process, so that the half-written file is removed.
	ctx, stop := signal.NotifyContext(s.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	err := storage.ReplacePrivate(path, func(file io.Writer) error { return s.receive(ctx, request, file, report) })
	switch {
	case err == nil || report.Error != "":
		report.OK = err == nil
		return cmp.Or(s.print(report, outcome{}), finish(report.OK, report.Error))
	case ctx.Err() != nil:
		err = errors.New("it was interrupted")
	}
	return cannotAsk{fmt.Errorf("no backup has been written to %s: %w", path, err)}
}

// isOtherThanTar is false for a file that is missing or empty.
func isOtherThanTar(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	_, err = tar.NewReader(file).Next()
	return err != nil && !errors.Is(err, io.EOF)
}

func (s *steering) backUpToOutput(request control.Request) error {
	switch {
	case s.json:
		return errors.New("the tar and --json cannot share standard output; name a FILE")
	case term.IsTerminal(int(os.Stdout.Fd())):
		return errors.New("a tar is not written to a terminal; name a FILE, or use a pipe")
	}
	if info, err := os.Stdout.Stat(); err == nil && info.Mode().IsRegular() { // which the shell has made for all to read
		if err := os.Stdout.Chmod(0o600); err != nil {
			return cannotAsk{fmt.Errorf("cannot keep others from reading the backup: %w", err)}
		}
	}
	report := &backupReport{File: "standard output"}
	if err := s.receive(s.Context(), request, os.Stdout, report); err != nil {
		return err
	}
	report.OK = true
	fmt.Fprint(os.Stderr, report.text())
	return nil
}

// receive writes the tar to w, and fills in the report. It returns nil only if the tar is whole.
func (s *steering) receive(ctx context.Context, request control.Request, w io.Writer, report *backupReport) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var writeErr error
	report.Error, err = s.ask(ctx, request, func(m control.Message) {
		report.Archive = cmp.Or(m.Archive, report.Archive)
		report.Bytes += int64(len(m.Chunk))
		if writeErr == nil {
			_, writeErr = w.Write(m.Chunk)
		}
		if writeErr != nil {
			cancel()
		}
	})
	switch {
	case writeErr != nil:
		return cannotAsk{writeErr}
	case err != nil:
		return err
	}
	return finish(report.Archive != nil, report.Error)
}
