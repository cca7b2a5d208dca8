package contain

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func breakDown() error { panic("bad\x1b[2J\nbytes") }

func TestAPanicBecomesAnErrorAndOneLine(t *testing.T) {
	var lines []string
	ReportTo(func(line string) { lines = append(lines, line) })
	if err := Run("sound work", func() error { return io.EOF }); !errors.Is(err, io.EOF) || lines != nil {
		t.Errorf("sound work gives %v and logs %q", err, lines)
	}
	if err := Run("the work", breakDown); !errors.Is(err, ErrPanic) || len(lines) != 1 {
		t.Fatalf("a panic gives %v and logs %q", err, lines)
	}
	testkit.Contains(t, lines[0], `panic in the work: bad\027[2J\010bytes`, "trace: contain.breakDown:")
	if strings.ContainsAny(lines[0], "\n\x1b") {
		t.Errorf("the line is not plain text: %q", lines[0])
	}
}
