package masterfile

import (
	"bufio"
	"io"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Print writes z in the plain form of RFC 1035: the SOA first, a whole record
// on each line, every name absolute.
func Print(w io.Writer, z *zone.Zone) error {
	out := bufio.NewWriterSize(w, min(64<<10, 3*z.Size())) // small zones are many
	var printer record.Printer
	for r := range z.Records() {
		if _, err := out.Write(append(printer.AppendLine(out.AvailableBuffer(), r), '\n')); err != nil {
			return err
		}
	}
	return out.Flush()
}
