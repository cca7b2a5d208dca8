package main

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/authority/authority/internal/synth"
)

const (
	origin      = "bench.example."
	catalogName = "catalog.example."
	queryCount  = 1_000_000
)

// dataset is some zones of the same size.
type dataset struct {
	zones, records int
	// signed is for a single zone, whose records are counted before the signing.
	signed bool
	// missing is set if all queries are for random names that do not exist.
	missing bool
}

func (d dataset) zone(i int) synth.Zone {
	if d.zones == 1 {
		return synth.Zone{Origin: origin, Records: d.records}
	}
	return synth.Zone{Origin: fmt.Sprintf("z%04d.example.", i), Records: d.records, First: i * d.records}
}

func (d dataset) query(rng *rand.Rand) (name, qtype string) {
	if d.missing {
		return fmt.Sprintf("x%x.%s", rng.Uint64(), origin), "A"
	}
	return d.zone(rng.IntN(d.zones)).Query(rng)
}

// write makes the files in dir, unless an earlier round has. It returns the
// path of the zone or the directory of zones, and that of the queries for dnsperf.
func (d dataset) write(dir string) (data, queries string, err error) {
	if d.records == 0 { // the primary makes them up
		return "", "", nil
	}
	dir = filepath.Join(dir, fmt.Sprintf("%dx%d-%t", d.zones, d.records, d.signed))
	data, queries = filepath.Join(dir, "zones"), filepath.Join(dir, fmt.Sprint("queries-", d.missing))
	if _, statErr := os.Stat(dir); statErr != nil {
		err = d.writeZones(data)
	}
	if _, statErr := os.Stat(queries); statErr != nil && err == nil {
		err = d.writeQueries(queries)
	}
	if d.zones == 1 {
		data = filepath.Join(data, "db."+origin)
	}
	return data, queries, err
}

func (d dataset) writeZones(zones string) error {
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
	if d.signed {
		return sign(zones)
	}
	return nil
}

func (d dataset) writeQueries(path string) error {
	var text bytes.Buffer
	rng := rand.New(rand.NewPCG(3, 3))
	for range queryCount {
		name, qtype := d.query(rng)
		fmt.Fprintln(&text, name, qtype)
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

// sign replaces the zone in dir with what BIND's signer makes of it: P-256 and NSEC3.
func sign(dir string) error {
	for _, command := range [][]string{
		{"dnssec-keygen", "-a", "ECDSAP256SHA256", "-f", "KSK", origin},
		{"dnssec-keygen", "-a", "ECDSAP256SHA256", origin},
		{"dnssec-signzone", "-S", "-P", "-3", "-", "-H", "0", "-o", origin, "-f", "signed", "db." + origin},
	} {
		signer := exec.Command(command[0], command[1:]...)
		signer.Dir = dir
		if out, err := signer.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%.2000s", command[0], err, out)
		}
	}
	return os.Rename(filepath.Join(dir, "signed"), filepath.Join(dir, "db."+origin))
}
