package keys

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/delegation"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

const day = 24 * time.Hour

// story stands in for the zone that owns a Ring. Its clock moves only when a test moves it.
type story struct {
	*testing.T
	settings      Settings
	ring          *Ring
	input, served *zone.Zone
	now           time.Time
	next          Next
	log           []string
	relatives     []Relative
	// These are what the rest of the world does.
	holdError      error
	secondariesLag bool
	parent         delegation.Sighting
}

// newStory does not start the zone, so that a test can first change its settings.
func newStory(t *testing.T) *story {
	dir := t.TempDir()
	s := &story{T: t, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	write := func(line string) { s.log = append(s.log, line) }
	s.settings = Settings{
		Origin: dnsname.MustParse("example"), Signing: Signing{On: true},
		Directories: new(keydir.Directories), Dir: dir + "/keys", HistoryPath: dir + "/example.published",
		ParentInterval: time.Hour,
		Hold:           func() error { return s.holdError },
		IsStorageNew:   func() bool { return false },
		Info:           write, Warning: write, CommonWarning: write,
		HowToRun: func(command control.Command, arguments ...string) string {
			return "run: authq " + string(command) + " " + strings.Join(arguments, " ")
		},
	}
	s.setInput("")
	return s
}

// setInput gives the zone these records beside those of the apex, whose TTL is an hour.
func (s *story) setInput(records string) {
	s.Helper()
	const apex = "@ 3600 SOA a. b. 1 3600 600 604800 60 | @ 3600 NS a.\n"
	var err error
	s.input, err = zonetest.Build(s.settings.Origin, zone.RFC1034, zonetest.Records(s, "example", apex+records))
	testkit.Check(s, err)
}

func (s *story) moment() Moment {
	return Moment{Input: s.input, Served: s.served, Now: s.now, SecondariesHave: func(uint32) bool { return !s.secondariesLag }}
}

// open makes a new Ring, as a start does, and returns what would keep the server from starting.
func (s *story) open() error {
	s.ring.Leave()
	s.ring = New(s.settings)
	testkit.Check(s, s.ring.ReadHistory())
	s.ring.Inherit(s.relatives)
	return s.ring.Check(s.moment())
}

func (s *story) start() {
	s.Helper()
	testkit.Check(s, s.open())
	s.sign()
}

func (s *story) sign() {
	s.Helper()
	next, err := s.ring.SignerFor(s.input, s.moment())
	testkit.Check(s, err)
	s.served, err = next.Sign(s.input, s.served, s.now)
	testkit.Check(s, err)
	s.next = s.ring.Use(next, s.moment())
}

func (s *story) obey(next Next) {
	s.Helper()
	if s.next = next; next.SignAgain {
		s.sign()
	}
}

// round is the zone's regular look at its keys and its parent.
func (s *story) round() {
	s.Helper()
	s.obey(s.ring.Follow(s.moment()))
	if servers := s.ring.ParentsToAsk(s.now); servers != nil {
		s.obey(s.ring.NoteSightings(servers, []delegation.Sighting{s.parent}, s.moment()))
	}
}

func (s *story) wait(span time.Duration) {
	s.Helper()
	for end := s.now.Add(span); s.now.Before(end); s.now = s.now.Add(10 * time.Minute) {
		s.round()
	}
}

func (s *story) order(order RollOrder) error {
	s.round()
	defer s.round()
	return s.ring.Roll(order, false, s.moment())
}

func (s *story) beginRoll() {
	s.Helper()
	testkit.Check(s, s.order(RollOrder{}))
}

func (s *story) finishRoll() {
	s.Helper()
	s.wait(5 * time.Hour)
	testkit.Check(s, s.order(RollOrder{Step: ConfirmDS, DSTTL: time.Hour}))
	s.wait(5 * time.Hour)
	s.expectKeys(1, "after a rollover")
}

// addKSK gives the zone a key of the operator's. It returns the path of its files without their suffix, and its record.
func (s *story) addKSK() (path, public string) {
	name, public, private := zonetest.KeyFiles(s, dns.ED25519, 257, nil)
	s.settings.Signing.KeyDir = s.settings.Dir
	testkit.Files{name + ".key": public, name + ".private": private}.Write(s, s.settings.Dir)
	return filepath.Join(s.settings.Dir, name), public
}

func (s *story) pathOf(k *signer.Key) string { return filepath.Join(s.settings.Dir, k.Name) }

func (s *story) removeKey(path string) {
	testkit.Check(s, os.Remove(path+".key"))
	testkit.Check(s, os.Remove(path+".private"))
}

// setToNow gives a key times by hand, as dnssec-settime would.
func (s *story) setToNow(path string, labels ...string) {
	text := testkit.ReadFile(s, path+".private")
	for _, label := range labels {
		text += label + ": " + s.now.Format("20060102150405") + "\n"
	}
	testkit.Check(s, os.WriteFile(path+".private", []byte(text), 0o600))
}

func (s *story) offered() *signer.Key { return s.ring.Signer().Offered()[0] }

// updateParent has the parent follow the zone's CDS.
func (s *story) updateParent(ttl time.Duration) {
	s.parent = delegation.Sighting{DS: s.ring.Signer().OwnDS(), TTL: uint32(ttl / time.Second)}
}

func (s *story) tags(rtype uint16) (tags []uint16) {
	for _, key := range zonetest.Keys(s.served, rtype) {
		tags = append(tags, key.KeyTag())
	}
	slices.Sort(tags)
	return tags
}

func (s *story) expectKeys(count int, when string) {
	s.Helper()
	if tags := s.tags(dns.TypeDNSKEY); len(tags) != count {
		s.Fatalf("%s the keys are %v, not %d of them:\n%s", when, tags, count, strings.Join(s.log, "\n"))
	}
}

func (s *story) expectAwaited(parts ...string) {
	s.Helper()
	testkit.Contains(s, s.ring.Report().Awaited, parts...)
}

func (s *story) expectTrouble(parts ...string) {
	s.Helper()
	testkit.Contains(s, strings.Join(s.ring.Report().Troubles, "\n"), parts...)
}

func (s *story) expectAtRest() {
	s.Helper()
	if report := s.ring.Report(); report.Awaited != "" || report.Troubles != nil {
		s.Errorf("it awaits %q, and has the troubles %q", report.Awaited, report.Troubles)
	}
}

func (s *story) expectError(err error, parts ...string) {
	s.Helper()
	if err == nil {
		s.Fatalf("there is no error, want %q", parts)
	}
	testkit.Contains(s, err.Error(), parts...)
}

// edit applies an update to the served version.
func (s *story) edit(removed, added string) {
	s.Helper()
	records := func(text string) []record.Record { return zonetest.Records(s, "example", text) }
	step, err := s.ring.Signer().Change(s.served, records(removed), records(added), nil, s.now)
	testkit.Check(s, err)
	s.ring.NoteChange(s.served, records(removed), records(added))
	s.served = step.To
}
