package main

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/authority/authority/internal/synth"
)

const (
	origin     = "bench.example."
	queryCount = 1_000_000
)

// dataset is some zones of the same size.
type dataset struct{ zones, records int }

func (d dataset) zone(i int) synth.Zone {
	if d.zones == 1 {
		return synth.Zone{Origin: origin, Records: d.records}
	}
	return synth.Zone{Origin: fmt.Sprintf("z%04d.example.", i), Records: d.records}
}

func (d dataset) query(rng *rand.Rand) (name, qtype string) {
	return d.zone(rng.IntN(d.zones)).Query(rng)
}

// write makes the files in dir, unless an earlier round has. It returns the
// path of the zone or the directory of zones, and that of the queries for dnsperf.
func (d dataset) write(dir string) (data, queries string, err error) {
	dir = filepath.Join(dir, fmt.Sprint(d.zones, "x", d.records))
	data, queries = filepath.Join(dir, "zones"), filepath.Join(dir, "queries")
	if _, statErr := os.Stat(dir); statErr != nil {
		err = d.writeFiles(data, queries)
	}
	if d.zones == 1 {
		data = filepath.Join(data, "db."+origin)
	}
	return data, queries, err
}

func (d dataset) writeFiles(zones, queries string) error {
	if err := os.MkdirAll(zones, 0o755); err != nil {
		return err
	}
	for i := range d.zones {
		out, err := os.Create(filepath.Join(zones, "db."+d.zone(i).Origin))
		if err != nil {
			return err
		}
		if err := cmp.Or(d.zone(i).Write(out), out.Close()); err != nil {
			return err
		}
	}
	var text bytes.Buffer
	rng := rand.New(rand.NewPCG(3, 3))
	for range queryCount {
		name, qtype := d.query(rng)
		fmt.Fprintln(&text, name, qtype)
	}
	return os.WriteFile(queries, text.Bytes(), 0o644)
}
