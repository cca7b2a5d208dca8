package replica

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/authority/authority/internal/masterfile"
)

// The copy is a master file between comments. Beside it, a file of one line
// notes the last refresh, so that a refresh need not write the zone again.
// Every later release must open version 1; testdata holds a sample of it.
const (
	formatVersion   = 1
	headerMark      = "; authority-copy "
	headerFormat    = headerMark + "%d received %s\n"
	sourceFormat    = "; source %q key %q\n"
	trailerFormat   = "; sha256 %x\n"
	trailerLen      = int64(len("; sha256 \n") + 2*sha256.Size)
	refreshedFormat = "authority-refreshed %d serial %d at %s\n"
	refreshedSuffix = ".refreshed"
)

var errDamaged = errors.New("it is not served; the next transfer will set it aside and write a new one")

// open returns an empty state if there is no copy.
func (c *Config) open() (State, error) {
	if c.Path == "" {
		return State{}, nil
	}
	if _, err := os.Stat(filepath.Dir(c.Path)); err != nil {
		return State{}, err
	}
	removeLeftovers(c.Path)
	removeLeftovers(c.Path + refreshedSuffix)
	state, err := c.readCopy()
	if err != nil || state.Zone == nil {
		return State{}, err
	}
	if noted, ok := c.readRefreshed(state.Zone.Serial()); ok && noted.After(state.Refreshed) {
		state.Refreshed = noted
	}
	if now := time.Now(); state.Refreshed.After(now) {
		state.Refreshed = now
	}
	return state, nil
}

func (c *Config) readCopy() (State, error) {
	info, err := os.Stat(c.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return State{}, nil
	case err != nil:
		return State{}, err
	case !info.Mode().IsRegular():
		return State{}, fmt.Errorf("%s is not a regular file", c.Path)
	}
	file, err := os.Open(c.Path)
	if err != nil {
		return State{}, err
	}
	defer file.Close()
	damaged := func(why string) (State, error) { return State{}, fmt.Errorf("%s %s: %w", c.Path, why, errDamaged) }

	sum := sha256.New()
	body := bufio.NewReader(io.TeeReader(io.LimitReader(file, info.Size()-trailerLen), sum))
	head, _ := body.Peek(body.Size()) // a short file gives what it has
	header, rest, _ := strings.Cut(string(head), "\n")
	var version int
	var received string
	_, _ = fmt.Sscanf(header+"\n", headerFormat, &version, &received) // what did not scan fails below
	if version > formatVersion {
		return State{}, fmt.Errorf("%s has format %d, of a later release; run that release, or remove the file", c.Path, version)
	}
	var state State
	if state.Refreshed, err = time.Parse(time.RFC3339Nano, received); err != nil {
		return damaged("is damaged, or is no copy of this server's making")
	}
	var source Source
	if _, err := fmt.Sscanf(rest, sourceFormat, &source.primaries, &source.keyName); err != nil {
		state.sourceUnknown = true
	} else if !c.source().continues(source) {
		return damaged(fmt.Sprintf("is a copy from %s, not from %s", source, c.source()))
	}
	state.saved = state.sourceUnknown || source == c.source()
	result := masterfile.Read(body, c.Path, c.Origin, masterfile.Options{Dialect: c.Dialect, Printed: true})
	_, drainErr := io.Copy(io.Discard, body)
	trailer, err := io.ReadAll(file)
	if drainErr != nil || err != nil || string(trailer) != fmt.Sprintf(trailerFormat, sum.Sum(nil)) {
		return damaged("is damaged, as its checksum does not match")
	}
	if len(result.Zones) != 1 {
		first, _, _ := strings.Cut(fmt.Sprint(result.Err()), "\n")
		return damaged("does not load (" + first + ")")
	}
	state.Zone = result.Zones[0]
	return state, nil
}

// readRefreshed reports false for a note that is missing, damaged or about another
// version. The time in the copy then counts, which errs towards expiry.
func (c *Config) readRefreshed(serial uint32) (time.Time, bool) {
	text, err := os.ReadFile(c.Path + refreshedSuffix)
	if err != nil {
		return time.Time{}, false
	}
	var version int
	var notedSerial uint32
	var at string
	_, scanErr := fmt.Sscanf(string(text), refreshedFormat, &version, &notedSerial, &at)
	noted, err := time.Parse(time.RFC3339Nano, at)
	return noted, scanErr == nil && err == nil && version == formatVersion && notedSerial == serial
}

// save writes the copy if the disk lacks it, and then the time of the refresh.
func (c *Config) save(state *State) error {
	if c.Path == "" {
		return nil
	}
	at := state.Refreshed.UTC().Format(time.RFC3339Nano)
	if _, err := os.Stat(c.Path); err != nil || !state.saved {
		state.saved = false
		if err := c.writeCopy(state, at); err != nil {
			return err
		}
		state.saved = true
	}
	return replaceFile(c.Path+refreshedSuffix, func(w io.Writer) error {
		_, err := fmt.Fprintf(w, refreshedFormat, formatVersion, state.Zone.Serial(), at)
		return err
	})
}

func (c *Config) writeCopy(state *State, at string) error {
	if state.setAside {
		if err := setAside(c.Path); err != nil {
			return err
		}
		state.setAside = false
	}
	return replaceFile(c.Path, func(file io.Writer) error {
		sum := sha256.New()
		w := io.MultiWriter(file, sum)
		source := c.source()
		if _, err := fmt.Fprintf(w, headerFormat+sourceFormat, formatVersion, at, source.primaries, source.keyName); err != nil {
			return err
		}
		if err := masterfile.Print(w, state.Zone); err != nil {
			return err
		}
		_, err := fmt.Fprintf(file, trailerFormat, sum.Sum(nil))
		return err
	})
}
