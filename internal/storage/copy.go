package storage

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// The copy is a master file between comments. Beside it, a file of one line
// notes the last refresh, so that a refresh need not write the zone again.
// This is format 1. Every later release must open it; testdata holds samples.
const (
	formatVersion = 1
	headerMark    = "; authority-copy "
	headerFormat  = headerMark + "%d received %s\n"
	sourceFormat  = "; source %q key %q\n"
	// viewFormat follows the source in a secondary's copy, unless an earlier release has written that.
	viewFormat = "; view %q\n"
	// salvagedLine follows the source in the copy of a file that had errors.
	salvagedLine = "; salvaged\n"
	// digestFormat may follow those. It only saves time, so a copy is sound without it.
	digestFormat    = "; digest %016x %016x\n"
	trailerFormat   = "; sha256 %x\n"
	trailerLen      = int64(len("; sha256 \n") + 2*sha256.Size)
	refreshedFormat = "authority-refreshed %d serial %d at %s\n"
	refreshedSuffix = ".refreshed"
)

type storedCopy struct {
	State
	sum [sha256.Size]byte
	// isCurrent is false if the header is to be written anew, as when it names other primaries than we have now.
	isCurrent bool
	// digest is nil if the copy has none.
	digest *digest
	// hasChanges is set if the zone has those of the journal already.
	hasChanges bool
}

// extent is how much of a copy is read. Its checksum is always checked.
type extent uint8

const (
	withRecords extent = iota
	withoutRecords
)

func (c *Config) damage(why string) error {
	return fmt.Errorf("%s %s, so it is not used; %w", c.CopyPath, why, ErrDamaged)
}

// readCopy returns no zone if there is no copy.
func (c *Config) readCopy(wanted extent) (storedCopy, error) {
	info, err := disk.Stat(c.CopyPath)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return storedCopy{}, nil
	case err != nil:
		return storedCopy{}, err
	case !info.Mode().IsRegular():
		return storedCopy{}, fmt.Errorf("%s is not a regular file", c.CopyPath)
	}
	file, err := disk.Open(c.CopyPath)
	if err != nil {
		return storedCopy{}, err
	}
	defer file.Close()
	damaged := func(why string) (storedCopy, error) { return storedCopy{}, c.damage(why) }

	sum := sha256.New()
	body := bufio.NewReaderSize(io.TeeReader(io.LimitReader(file, info.Size()-trailerLen), sum), int(min(info.Size(), 64<<10)))
	start, _ := body.Peek(min(body.Size(), headerSize)) // a short file gives what it has
	h, err := c.parseHeader(string(start))
	if err != nil {
		return storedCopy{}, err
	}
	state := storedCopy{State: State{Refreshed: h.received, Salvaged: h.isSalvaged}, digest: h.digest}
	switch {
	case h.source == nil:
		state.OtherSource, state.isCurrent = new(Source), true
	case c.Source.Continues(*h.source):
		state.isCurrent = *h.source == c.Source && (c.Source == Source{} || c.isOfView(h))
	case c.Borrows && c.isOfView(h):
		state.OtherSource, state.isCurrent = h.source, true
	default:
		return damaged(fmt.Sprintf("is a copy from %s, not from %s", h.source, c.Source))
	}
	var result *masterfile.Result
	if wanted == withRecords {
		result = masterfile.Read(body, c.CopyPath, c.Origin, masterfile.Options{Dialect: c.Dialect, Printed: true})
	}
	_, drainErr := io.Copy(io.Discard, body)
	trailer, err := io.ReadAll(file)
	if drainErr != nil || err != nil || string(trailer) != fmt.Sprintf(trailerFormat, sum.Sum(nil)) {
		return damaged("is damaged, as its checksum does not match")
	}
	state.sum = [sha256.Size]byte(sum.Sum(nil))
	if wanted == withoutRecords {
		return state, nil
	}
	if len(result.Zones) != 1 {
		first, _, _ := strings.Cut(fmt.Sprint(result.Err()), "\n")
		return damaged("does not load (" + first + ")")
	}
	if class := result.Zones[0].Class(); c.Class != 0 && class != c.Class {
		return damaged("is of class " + record.ClassString(class))
	}
	state.Version = zone.NewVersion(result.Zones[0])
	return state, nil
}

// readRefreshed reports false for a note that is missing, damaged or about another
// version. The time in the copy then counts, which errs towards expiry.
func (c *Config) readRefreshed(serial uint32) (time.Time, bool) {
	text, err := disk.ReadFile(c.CopyPath + refreshedSuffix)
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

func timeText(state State) string { return state.Refreshed.UTC().Format(time.RFC3339Nano) }

func (c *Config) writeRefreshed(state State) error {
	note := fmt.Appendf(nil, refreshedFormat, formatVersion, state.Zone.Serial(), timeText(state))
	return replaceFile(c.CopyPath+refreshedSuffix, writing(note))
}

func (c *Config) writeCopy(file io.Writer, state State) (sum [sha256.Size]byte, err error) {
	hash := sha256.New()
	out := bufio.NewWriterSize(file, 1<<10) // which writes a small zone at once, and passes a large one on
	w, header := io.MultiWriter(out, hash), fmt.Sprintf(headerFormat, formatVersion, timeText(state))
	if source := cmp.Or(state.OtherSource, &c.Source); state.OtherSource == nil || *source != (Source{}) {
		header += fmt.Sprintf(sourceFormat, source.primaries, source.keyName)
	}
	if c.Source != (Source{}) {
		header += fmt.Sprintf(viewFormat, c.View)
	}
	if state.Salvaged {
		header += salvagedLine
	}
	if c.takesDigest(state.Zone) {
		whole := digestOf(state.Zone.Records())
		header += fmt.Sprintf(digestFormat, whole[0], whole[1])
	}
	if _, err := io.WriteString(w, header); err != nil {
		return sum, err
	}
	if err := masterfile.Print(w, state.Zone); err != nil {
		return sum, err
	}
	_, err = fmt.Fprintf(out, trailerFormat, hash.Sum(sum[:0]))
	return sum, cmp.Or(err, out.Flush())
}
