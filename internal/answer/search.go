package answer

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Lookup fills an empty reply by RFC 1034 4.3.2. It reports false if the database has nothing to say.
type Lookup func(db *zonedb.DB, q wire.Question, r *Reply) (known bool)

// Search is where a lookup has got to, in one class. It adds to the reply what goes with the records that were found.
type Search struct {
	*Reply
	DB *zonedb.DB
	// Question is the query's, with the name that the aliases have led to.
	wire.Question
	Zone *zone.Zone
	// Aliases counts those that have been met.
	Aliases int

	extraHosts int
}

// Add puts a set of node's in a section, unless a chain of aliases has put it there before.
func (s *Search) Add(section wire.Section, node zone.Node, set record.Set) {
	if s.Aliases > 0 && set.Type != dns.TypeRRSIG && s.Holds(section, QuestionFor(set)) {
		return
	}
	s.Sections[section] = append(s.Sections[section], set)
	// An answer to type * has the node's signatures among its sets.
	if section != wire.Answer || s.Type != dns.TypeANY || !set.Owner.Equal(s.Name) {
		s.sign(section, node, set)
	}
}
