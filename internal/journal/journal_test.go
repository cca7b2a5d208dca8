package journal

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/authority/authority/internal/zonetest"
)

// sample has one past change and two more. ends has the size after the head and after each.
func sample(t testing.TB) (data []byte, ends []int) {
	data = AppendHead(nil, Head{Copy: [32]byte{1}, Past: 1, Stale: true})
	ends = []int{len(data)}
	for z := zonetest.Zone(t, "example", "a 1 TXT 1"); len(ends) < 4; ends = append(ends, len(data)) {
		step := zonetest.Edit(t, z, fmt.Sprint("a 1 TXT ", z.Serial()), fmt.Sprint("a 1 TXT ", z.Serial()+1))
		data, z = AppendChange(data, Change{step.Diff(1 << 20), time.Unix(7, 8)}), step.To
	}
	return data, ends
}

func encode(j *Journal) []byte {
	data := AppendHead(nil, j.Head)
	for _, change := range j.Changes {
		data = AppendChange(data, change)
	}
	return data
}

func TestATornLastEntryIsDropped(t *testing.T) {
	data, ends := sample(t)
	for size := range len(data) + 1 {
		whole := 0
		for _, end := range ends {
			if end <= size {
				whole = end
			}
		}
		torn := [][]byte{data[:size]}
		if size >= ends[2] { // the file has grown, but not all of its blocks were written
			torn = append(torn, append(bytes.Clone(data[:size]), make([]byte, len(data)-size)...))
		}
		for _, data := range torn {
			j, err := Parse(data)
			if size < ends[1] && !errors.Is(err, ErrDamaged) || size >= ends[1] && (err != nil || !bytes.Equal(encode(j), data[:whole]) || j.Size != whole || j.PastSize != ends[1]) {
				t.Fatalf("%d bytes give %+v and %v", size, j, err)
			}
		}
	}
}

func TestAnyOtherDamageIsReported(t *testing.T) {
	data, ends := sample(t)
	for at := range ends[2] + 2*numberLen {
		damaged := bytes.Clone(data)
		damaged[at] ^= 0x80
		if j, err := Parse(damaged); !errors.Is(err, ErrDamaged) || j != nil && (j.Size > at || !bytes.Equal(encode(j), data[:j.Size])) {
			t.Fatalf("a wrong byte %d gives %+v and %v", at, j, err)
		}
	}
	if _, err := Parse([]byte("authority-journal 3\n")); !errors.Is(err, ErrLater) {
		t.Error(err)
	}
}

// FuzzParse tries the bytes as a file and, as checksums would stop most of them, as the body of a change.
func FuzzParse(f *testing.F) {
	data, ends := sample(f)
	f.Add(data)
	f.Add(data[ends[0]+2*numberLen : ends[1]-numberLen])
	z := zonetest.Zone(f, "example", "a 1 TXT 1 | b.c 1 NS x.")
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, data := range [][]byte{input, AppendEntry(AppendHead(nil, Head{}), input)} {
			j, err := Parse(data)
			if j == nil {
				if err == nil {
					t.Fatal("neither a journal nor an error")
				}
				continue
			}
			if again := encode(j); len(again) > len(data) || !bytes.HasSuffix(data[:j.Size], again[ends[0]:]) {
				t.Fatalf("%x was read as %x", data, again)
			}
			for _, change := range j.Changes {
				if step, err := z.Apply(change.Removed, change.Added); err == nil && zonetest.Dump(step.To.Fold()) != zonetest.Dump(step.To) {
					t.Fatalf("%v folds to another zone", change.Added)
				}
			}
		}
	})
}
