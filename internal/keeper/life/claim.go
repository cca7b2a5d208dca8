package life

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// Claim is one Corefile's hold on a zone. Stanzas with the same file, storage and view share one.
type Claim struct {
	settings
	// Zone is nil until the claim is opened. It may be one that the Corefile before has claimed too.
	Zone *Zone
	// users counts those who have the claim. The roster's lock guards it.
	users int
	// isConfirmed is set once a primary has vouched for a secondary's copy under this claim.
	isConfirmed atomic.Bool
}

// settings are what the Corefile says of a zone. They do not change, but for what files and dynamic point at, and
// that a zone becomes dynamic with its first command.
type settings struct {
	stanza *Stanza
	origin dnsname.Name
	class  uint16
	kind   kind
	// takesUpdates is set if any stanza that shares the zone does.
	signs, takesUpdates, serialFromMtime bool
	// path is that of the file or the copy. A member has the name of its listing, and a reverse zone its stanza's path.
	path string
	// files is nil for a zone that is not stored, and dynamic for one that has no updates or signatures.
	files   *storedFiles
	dynamic *dynamic
}

// kind is what feeds a zone.
type kind uint8

const (
	fromFile kind = iota
	// transferred is a secondary's copy, and signedCopy what is served of one with the option sign.
	transferred
	signedCopy
	reverseZone
	catalogZone
)

// Origin returns the zone's name.
func (c *Claim) Origin() dnsname.Name { return c.origin }

// Class returns the zone's class.
func (c *Claim) Class() uint16 { return c.class }

// SerialIsMtime reports whether the zone's file is to get its time for a serial.
func (c *Claim) SerialIsMtime() bool { return c.serialFromMtime }

func (s *settings) process() *process  { return s.stanza.roster.process }
func (s *settings) log() printable.Log { return s.stanza.roster.Log }
func (s *settings) now() time.Time     { return s.stanza.roster.Now() }

// isDerived reports whether the server makes the zone from others.
func (s *settings) isDerived() bool { return s.kind == reverseZone || s.kind == catalogZone }

// feedsSignedCopy reports whether the zone is a secondary's copy that is served only once it is signed.
func (s *settings) feedsSignedCopy() bool { return s.kind == transferred && s.stanza.Signing.On }

func (s *settings) dialect() zone.Dialect {
	if s.isDerived() {
		return zone.RFC1034
	}
	return s.stanza.Dialect
}

// signing is zero for a zone that its stanza does not sign.
func (s *settings) signing() keys.Signing {
	if !s.signs {
		return keys.Signing{}
	}
	return s.stanza.Signing
}

func (s *Stanza) newClaim(origin dnsname.Name, class uint16, kind kind, path string) *Claim {
	c := &Claim{settings: settings{stanza: s, origin: origin, class: class, kind: kind, path: path}, users: 1}
	if s.Dir != nil {
		c.files = new(storedFiles)
	}
	return c
}

// ClaimFile claims the zone of one class of a file.
func (s *Stanza) ClaimFile(origin dnsname.Name, class uint16, path string) *Claim {
	c := s.newClaim(origin, class, fromFile, path)
	c.serialFromMtime = s.SerialFromMtime
	var shared sharing
	if s.Dir != nil && class == dns.ClassINET {
		shared = s.sharingOf(origin, path)
		c.signs, c.takesUpdates = s.Signing.On, s.Rules != nil
	}
	if shared.updater != nil && !c.takesUpdates {
		c.takesUpdates, c.serialFromMtime = true, shared.updater.SerialFromMtime
	}
	if s.Dir != nil && class == dns.ClassINET && !shared.yieldsLog {
		c.findLog()
	}
	identity := s.fileIdentity(s.View, path, c.serialFromMtime)
	if shared.isUnsignedTwin {
		identity = append(identity, "unsigned")
	}
	return s.enrol(c, fileKind(class), identity, func(other *Claim) bool {
		return other.dynamic != nil || other.stanza.Root == s.Root
	})
}

// ClaimCopy claims a zone that the stanza names, as its primaries transfer it.
func (s *Stanza) ClaimCopy(origin dnsname.Name) *Claim {
	c := s.newCopy(origin, s.File, s.File)
	c.markOtherSources()
	kind, identity := c.copyKind(), storage.CopyIdentity(s.View, s.primary)
	if s.File == "" {
		return s.enrol(c, kind, identity, nil)
	}
	s.enrol(c, kind, []string{s.File}, nil) // a journal goes with its copy, whatever else changes
	c.files.others = nil
	return c
}

// ClaimMember claims the copy of a catalog's member. Its files are named for the listing, so that another finds none.
func (s *Stanza) ClaimMember(origin dnsname.Name, listing string) *Claim {
	c := s.newCopy(origin, memberKind+listing, "")
	return s.enrol(c, c.copyKind(), storage.CopyIdentity(s.View, s.primary), nil)
}

func (s *Stanza) newCopy(origin dnsname.Name, path, copyPath string) *Claim {
	c := s.newClaim(origin, s.Class, transferred, path)
	if s.Dir != nil || copyPath != "" {
		c.files = &storedFiles{config: storage.Config{CopyPath: copyPath, Class: s.Class, Source: s.primary, View: s.View}}
	}
	return c
}

// ClaimSignedCopy claims what is served of a copy in a stanza that signs.
func (s *Stanza) ClaimSignedCopy(origin dnsname.Name) *Claim {
	c := s.newClaim(origin, dns.ClassINET, signedCopy, "")
	c.beSigned()
	return s.enrol(c, "signed", []string{s.View}, func(other *Claim) bool { return other.stanza.primary == s.primary })
}

// ClaimReverse claims a reverse zone that has its files in the stanza's storage.
func (s *Stanza) ClaimReverse(origin dnsname.Name, isSigned bool) *Claim {
	c := s.newClaim(origin, dns.ClassINET, reverseZone, s.FileOrDirectory())
	if isSigned {
		c.beSigned()
	}
	return s.enrol(c, "reverse", []string{s.View, s.FileOrDirectory(), s.primary.Identity()}, nil)
}

// ClaimCatalog claims a catalog zone to be published, that has its files in the stanza's storage.
func (s *Stanza) ClaimCatalog(origin dnsname.Name) *Claim {
	return s.enrol(s.newClaim(origin, dns.ClassINET, catalogZone, ""), "catalog", []string{s.View}, nil)
}

func (c *Claim) beSigned() {
	c.signs, c.dynamic, c.files.logPath = true, new(dynamic), c.usualLogPath()
}

// enrol gives a claim its place in the storage, and adds it to the roster. If another has that place already,
// it returns that one if they may share it, and otherwise gives the claim a place of its own. mayShare may be nil.
func (s *Stanza) enrol(c *Claim, kind string, identity []string, mayShare func(other *Claim) bool) *Claim {
	var unplaced storage.Config
	if c.files != nil {
		unplaced = c.files.config
		unplaced.Origin, unplaced.Dialect = c.origin, c.dialect()
	}
	for number := 2; ; number++ {
		c.place(unplaced, kind, identity)
		if holder := s.roster.add(c, mayShare); holder != nil {
			return holder
		}
		identity = append(identity, fmt.Sprint(number))
	}
}

func (c *Claim) place(config storage.Config, kind string, identity []string) {
	switch {
	case c.files == nil:
		return
	case c.stanza.Dir == nil:
		storage.PlaceBeside(&config)
	default:
		c.files.others = c.stanza.Dir.Place(&config, kind, identity...)
	}
	c.files.config = config
}

// add returns the claim that has the place of c from now on, or nil if another has that and will not share it.
func (r *Roster) add(c *Claim, mayShare func(other *Claim) bool) *Claim {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := c.origin.Key()
	for _, other := range r.claims[key] {
		if c.stanza.Dir == nil || !c.hasFilesOf(&other.settings) {
			continue
		}
		signsAlike := other.signing() == c.signing() && other.stanza.Rollover.Equal(c.stanza.Rollover)
		if mayShare == nil || !mayShare(other) || !signsAlike {
			return nil
		}
		if other.users++; !slices.Contains(other.files.sharers, c.stanza) {
			other.files.sharers = append(other.files.sharers, c.stanza)
		}
		return other
	}
	r.claims[key] = append(r.claims[key], c)
	return c
}

// Release ends one user's claim. The last one closes the zone, unless another claim or the next Corefile has it.
func (c *Claim) Release() {
	r, z := c.stanza.roster, c.Zone
	if z == nil || !r.hasZones.Load() {
		r.drop(c)
		return
	}
	isOpen := z.inTurn(func() {
		// Whoever claims the zone's files next opens them as they are, so they are saved first.
		z.saveAtLast()
		if r.drop(c) {
			z.noteUpdatesLeft()
			z.close()
		}
	})
	if !isOpen {
		r.drop(c)
	}
}

// drop counts one user of a claim less, and reports whether no claim in the roster has its zone any more.
func (r *Roster) drop(c *Claim) (isUnclaimed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.users--; c.users > 0 {
		return false
	}
	key := c.origin.Key()
	others := slices.DeleteFunc(r.claims[key], func(other *Claim) bool { return other == c })
	if len(others) == 0 {
		delete(r.claims, key)
	} else {
		r.claims[key] = others
	}
	return !slices.ContainsFunc(others, func(other *Claim) bool { return other.Zone == c.Zone })
}
