package replica

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/authority/authority/internal/control"
)

// result is how one address of a primary was last found. Thousands of zones have the same texts, and so share them.
type result struct {
	name, cause unique.Handle[string]
	// asked is in Unix seconds, and zero if it never was.
	asked     int64
	serial    uint32
	hasSerial bool
}

func unasked(name string) result { return result{name: unique.Make(name), cause: unique.Make("")} }

// LastResults returns each primary as it was last asked. The texts may have any bytes that a primary has sent.
func (r *Replica) LastResults() (primaries []control.Primary) {
	results := r.currentResults()
	if results == nil {
		for _, p := range r.Primaries {
			results = append(results, unasked(p.String()))
		}
	}
	for _, last := range results {
		p := control.Primary{Address: last.name.Value(), Error: last.cause.Value()}
		if last.asked != 0 {
			p.Asked = time.Unix(last.asked, 0)
		}
		if last.hasSerial {
			p.Serial = new(last.serial)
		}
		primaries = append(primaries, p)
	}
	return primaries
}

func (r *Replica) currentResults() []result {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.results
}

// recallResults starts from the earlier results, as a refresh may end before it has asked all primaries.
func (o *round) recallResults(servers []server) {
	earlier := o.currentResults()
	for _, s := range servers {
		last := unasked(s.name())
		if i := slices.IndexFunc(earlier, last.isOfSame); i >= 0 {
			last = earlier[i]
		}
		o.tell(last)
	}
}

func (r result) isOfSame(other result) bool { return r.name == other.name }

func (o *round) tell(next result) {
	if i := slices.IndexFunc(o.told, next.isOfSame); i >= 0 {
		o.told[i] = next
	} else {
		o.told = append(o.told, next)
	}
}

func (o *round) keepResults() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.results = o.told
}

// noteResult takes why an offer was not taken up, or nil.
func (o *round) noteResult(made offer, err error) {
	next := resultOf(made.name(), err)
	next.serial, next.hasSerial = made.serial, made.hasSerial()
	o.tell(next)
}

func resultOf(name string, err error) result {
	next := unasked(name)
	next.asked = time.Now().Unix()
	if err != nil {
		next.cause = unique.Make(causeOf(err))
	}
	return next
}

// localPort matches the part of a socket's error that differs at each try.
var localPort = regexp.MustCompile(`\S+->`)

// causeOf words an error in one line, and in the same way whenever it comes again.
func causeOf(err error) string {
	return strings.ReplaceAll(localPort.ReplaceAllString(err.Error(), ""), "\n", "; ")
}

// failure is an error of one primary.
type failure struct {
	primary string
	err     error
	gravity gravity
}

func (f failure) Error() string { return "primary " + f.primary + ": " + causeOf(f.err) }
func (f failure) Unwrap() error { return f.err }

func (o *round) fail(made offer, err error) {
	o.noteResult(made, err)
	o.failures = append(o.failures, failure{made.name(), err, gravityOf(made, err)})
}

func (o *round) failLookup(p Primary, err error) {
	o.tell(resultOf(p.String(), err))
	o.failures = append(o.failures, failure{p.String(), err, silence})
}

// gravity orders failures. What a primary has answered will not pass by itself, as silence may.
type gravity int

const (
	aboutKey gravity = iota
	answered
	silence
)

func gravityOf(made offer, err error) gravity {
	switch {
	case errors.As(err, new(keyError)):
		return aboutKey
	case made.hasSerial(), errors.As(err, new(rcodeError)), errors.Is(err, errNoAuthority):
		return answered
	}
	return silence
}

// gravestFirst sorts equals by the primary's name, so that the order does not depend on which was the quicker.
func gravestFirst(failures []failure) (sorted []error) {
	slices.SortStableFunc(failures, func(a, b failure) int {
		return cmp.Or(cmp.Compare(a.gravity, b.gravity), cmp.Compare(a.primary, b.primary))
	})
	for _, f := range failures {
		sorted = append(sorted, f)
	}
	return sorted
}
