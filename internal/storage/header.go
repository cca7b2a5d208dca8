package storage

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
)

// headerSize is how much of a copy is read for its header.
const headerSize = 4 << 10

// header is the start of a copy. Each pointer is nil if its line is missing.
type header struct {
	received   time.Time
	source     *Source
	view       *string
	isSalvaged bool
	digest     *digest
	// records is the text that follows, as far as it was read.
	records string
}

func (c *Config) parseHeader(text string) (h header, err error) {
	// scan takes the next line if it has the format.
	scan := func(format string, fields ...any) bool {
		line, rest, _ := strings.Cut(text, "\n")
		_, err := fmt.Sscanf(line+"\n", format, fields...)
		if err == nil {
			text = rest
		}
		return err == nil
	}
	var version int
	var received string
	scan(headerFormat, &version, &received) // what did not scan fails below
	if version > formatVersion {
		return h, fmt.Errorf("%s has format %d, of a later release; run that release, or remove the file", c.CopyPath, version)
	}
	if h.received, err = time.Parse(time.RFC3339Nano, received); err != nil {
		return h, c.damage("is damaged, or is no copy of this server's making")
	}
	if source := new(Source); scan(sourceFormat, &source.primaries, &source.keyName) {
		h.source = source
	}
	if view := new(string); scan(viewFormat, view) {
		h.view = view
	}
	h.isSalvaged = scan(salvagedLine)
	if noted := new(digest); scan(digestFormat, &noted[0], &noted[1]) {
		h.digest = noted
	}
	h.records = text
	return h, nil
}

// readHeader does not check the copy's checksum.
func (c *Config) readHeader() (header, error) {
	file, err := disk.Open(c.CopyPath)
	if err != nil {
		return header{}, err
	}
	defer file.Close()
	start, err := io.ReadAll(io.LimitReader(file, headerSize))
	if err != nil {
		return header{}, err
	}
	return c.parseHeader(string(start))
}

// isOfView reports whether a copy that names its source was made for the config's view.
// Where an earlier release has not noted the view, the file's name tells it. A DBFILE then counts as of no view.
func (c *Config) isOfView(h header) bool {
	stem, isPlaced := strings.CutSuffix(c.CopyPath, copySuffix)
	switch {
	case h.view != nil:
		return *h.view == c.View
	case isPlaced && c.JournalPath == stem+journalSuffix:
		return strings.HasSuffix(stem, hashOf(c.Origin, CopyIdentity(c.View, *h.source)))
	}
	return c.View == ""
}

// Label is what a secondary's copy says of itself.
type Label struct {
	Origin dnsname.Name
	// Class is as in a master file.
	Class string
	// Source is zero if the copy names none.
	Source Source
}

// ReadLabel reads only the start of the copy.
func (c *Config) ReadLabel() (label Label, err error) {
	h, err := c.readHeader()
	if err != nil {
		return label, err
	}
	if h.source != nil {
		label.Source = *h.source
	}
	fields := strings.SplitN(h.records, "\t", 4) // the SOA's owner, TTL and class, and the rest
	if len(fields) < 4 {
		return label, c.damage("has no record")
	}
	label.Class = fields[2]
	label.Origin, err = dnsname.Parse(fields[0])
	return label, err
}
