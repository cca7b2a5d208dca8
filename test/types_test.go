package test

import (
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

var typeSeeds = flag.Uint64("types", 3, "how many rounds of random records to compare with BIND")

var bindError = regexp.MustCompile(`(?m)^(?:dns_\w+: |\$GENERATE: )+db:(\d+): (.*)$`)

// compile has BIND read the lines that follow head. It returns the records, or the errors by the index of their line.
func compile(t *testing.T, start string, lines []string) (records []record.Record, refused map[int]string) {
	t.Helper()
	dir := files{"db": start + strings.Join(lines, "\n") + "\n"}.Write(t, t.TempDir())
	r := runIn(t, dir, tool(t, "named-compilezone"), "-i", "none", "-k", "ignore", "-n", "ignore", "-m", "ignore", "-M", "ignore", "-S", "ignore", "-F", "raw", "-o", "raw", "example", "db")
	refused = map[int]string{}
	for _, match := range bindError.FindAllStringSubmatch(r.stdout, -1) {
		line, _ := strconv.Atoi(match[1])
		refused[line-1-strings.Count(start, "\n")] = match[2]
	}
	if r.code != 0 {
		if len(refused) == 0 {
			refused[0] = r.stdout
		}
		return nil, refused
	}
	raw, err := os.ReadFile(filepath.Join(dir, "raw"))
	check(t, err)
	// After the file's header, each set has its length, class, type, covered type, TTL and count, then the owner and the data behind their lengths.
	for raw = raw[24:]; len(raw) > 0; raw = raw[binary.BigEndian.Uint32(raw):] {
		end := 20 + int(binary.BigEndian.Uint16(raw[18:]))
		set := record.Set{Class: dns.ClassINET, Type: binary.BigEndian.Uint16(raw[6:]), TTL: binary.BigEndian.Uint32(raw[10:]), Owner: raw[20:end], Packed: raw[end:binary.BigEndian.Uint32(raw)]}
		records = slices.AppendSeq(records, set.Records())
	}
	return records, nil
}

// rawTransfer reads an AXFR without miekg/dns, which would change some records.
func (c client) rawTransfer() (records []record.Record) {
	conn, err := c.tcp().dial()
	check(c.tb, err)
	defer conn.Close()
	check(c.tb, conn.WriteMsg(query("example AXFR")))
	for len(records) < 2 || records[len(records)-1].Type != dns.TypeSOA {
		packet, err := conn.ReadMsgHeader(nil)
		check(c.tb, err)
		m, err := wire.Parse(packet)
		if err != nil || len(m.Answer) == 0 {
			c.tb.Fatalf("the transfer broke off: %v", err)
		}
		records = append(records, m.Answer...)
	}
	return records[1:]
}

func expectSameRecords(t *testing.T, what string, got, want []record.Record, key func(record.Record) string, lineOf func(dnsname.Name) string) {
	t.Helper()
	faults := 0
	for side, pair := range map[string][2][]record.Record{"has": {got, want}, "lacks": {want, got}} {
		other := map[string]bool{}
		for _, r := range pair[1] {
			other[key(r)] = true
		}
		for _, r := range pair[0] {
			if faults < 20 && !other[key(r)] {
				faults++
				t.Errorf("%s %s %.60s %.200x, of %.300s", what, side, r.Owner, r.Data, lineOf(r.Owner))
			}
		}
	}
}

func exactly(r record.Record) string { return fmt.Sprint(r.Owner.Key(), r.Type, r.TTL, string(r.Data)) }

// sample is one line of a zone, under a label of its own.
type sample struct {
	line  string
	valid bool
}

func (s speller) samples() (samples []sample) {
	label := func() string { return fmt.Sprint("r", len(samples)) }
	for _, name := range slices.Sorted(maps.Keys(dataForms)) {
		rtype, _ := record.ParseType([]byte(name))
		add := func(data string, valid bool) {
			samples = append(samples, sample{label() + " " + s.pick(name, strings.ToLower(name), fmt.Sprint("TYPE", rtype)) + " " + data, valid})
		}
		// BIND has no place for a second SOA, and refuses MD and MF in any form.
		for i := 0; i < 12 && rtype != dns.TypeSOA && rtype != dns.TypeMD && rtype != dns.TypeMF; i++ {
			text := s.spell(dataForms[name])
			add(text, true)
			add(s.damage(text), false)
			add(s.damage(text), false)
			if data, err := record.ParseData(rtype, dns.ClassINET, text); err == nil {
				add(genericForm(s.damageBytes(data)), false)
			}
		}
	}
	for range 60 {
		samples = append(samples, sample{s.generateLine(label()), true})
	}
	return samples
}

func readLine(line string) *masterfile.Result {
	return masterfile.Read(strings.NewReader(head+line), "db", dnsname.MustParse("example"), masterfile.Options{})
}

func TestEveryTypeInEverySpellingBesideBINDAndKnot(t *testing.T) {
	t.Parallel()
	for seed := range *typeSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := speller{rand.New(rand.NewPCG(seed, 12))}
			samples := s.samples()
			lineOf := func(owner dnsname.Name) string {
				number, err := strconv.Atoi(string(owner.Suffix(min(2, owner.Labels())).Label()[1:]))
				if err != nil {
					return "the apex"
				}
				return samples[number].line
			}
			start := "$TTL 300\n@ SOA " + s.spell(dataForms["SOA"]) + "\n@ NS ns.other.\n"
			lines := judge(t, start, samples)
			want, refused := compile(t, start, lines)
			if refused != nil {
				t.Fatalf("BIND refuses %.2000v", refused)
			}
			ours := startForTransfer(t, start+strings.Join(lines, "\n"))
			expectSameRecords(t, "our transfer", ours.rawTransfer(), want, exactly, lineOf)

			printed := ours.authq("check", "db", "example", "--print").stdout
			again, refused := compile(t, "", strings.Split(printed, "\n"))
			for i, why := range refused {
				t.Fatalf("BIND refuses our %.300s: %.300s", strings.Split(printed, "\n")[i], why)
			}
			expectSameRecords(t, "BIND's reading of our print", again, want, exactly, lineOf)
			expectSameRecords(t, "Knot's reading of our print", throughKnot(t, printed), want, record.Record.Key, lineOf)
		})
	}
}

func throughKnot(t *testing.T, zone string) []record.Record {
	port := testkit.Port(t)
	knot, _ := peers["knot"].launch(t, "", port, 1, files{"db": zone})
	eventually(t, "Knot has read the zone", func() bool { return strings.Contains(knot.log(), "] loaded") || strings.Contains(knot.log(), "failed") })
	for _, match := range regexp.MustCompile(`line (\d+) \((.*)\)`).FindAllStringSubmatch(knot.log(), 50) {
		number, _ := strconv.Atoi(match[1])
		t.Errorf("Knot refuses our %.300s: %s", strings.Split(zone, "\n")[number-1], match[2])
	}
	if strings.Contains(knot.log(), "failed") {
		t.Fatal("Knot did not load the zone")
	}
	c := clientOf(t, port)
	c.await("example SOA", "NOERROR aa")
	return c.rawTransfer()
}

func startForTransfer(t *testing.T, zone string) *server {
	return start(t, "example:{PORT} {\ntransfer {\nto *\n}\nauthority db\n}", files{"db": zone})
}

// judge holds our verdict on each line against BIND's, and returns the lines that both take.
func judge(t *testing.T, start string, samples []sample) (lines []string) {
	var all []string
	for _, s := range samples {
		all = append(all, s.line)
	}
	_, refused := compile(t, start, all)
	for i, s := range samples {
		result := readLine(s.line)
		why, isRefused := refused[i]
		switch {
		case isRefused && s.valid:
			t.Errorf("BIND refuses the valid %.300s: %s", s.line, why)
		case isRefused && !slices.ContainsFunc(result.Messages, isAboutTheData):
			t.Errorf("we take %.300s in silence; BIND says %.100s", s.line, why)
		case !isRefused && !result.Flawless() && s.valid:
			t.Errorf("BIND takes %.300s; we say %.200v", s.line, result.Messages)
		case !isRefused && !result.Flawless():
			t.Logf("BIND takes the damaged %.300s; we say %.200v", s.line, result.Messages)
		case !isRefused:
			lines = append(lines, s.line)
		}
	}
	return lines
}

// isAboutTheData leaves aside the warnings that a random record draws in any case.
func isAboutTheData(m masterfile.Message) bool {
	return !m.Warning || strings.Contains(m.Text, "would refuse") || strings.Contains(m.Text, "is doubtful")
}

func TestWeKnowEveryTypeThatBINDKnows(t *testing.T) {
	t.Parallel()
	dir := files{"db": head + "x NSEC x " + strings.ReplaceAll(lines(1000, "TYPE#")[len("TYPE0"):], "\n", " ") + "TYPE32768 TYPE32769\n"}.Write(t, t.TempDir())
	_, list, _ := strings.Cut(mustRun(t, dir, tool(t, "named-compilezone"), "-q", "-o", "-", "example", "db"), "NSEC\tx.example. ")
	known := 0
	for _, name := range strings.Fields(strings.Split(list, "\n")[0]) {
		if rtype, ok := record.ParseType([]byte(name)); !strings.HasPrefix(name, "TYPE") && (!ok || record.IsDataType(rtype)) {
			if known++; !ok || dataForms[name] == "" {
				t.Errorf("the type %s is not covered", name)
			}
		}
	}
	if known < 80 {
		t.Errorf("found only %d types", known)
	}
}
