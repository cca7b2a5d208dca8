package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

const (
	// propagation is how long a change may take to a secondary while nothing is wrong with either machine.
	propagation = 10 * time.Second
	// longestLoading is how long a zone may be loading without a cause.
	longestLoading = 5 * time.Minute
	// lookSlack is how long after a change the next look may come.
	lookSlack = 5 * time.Minute
)

func (f *fleet) checkUpdates(id zoneID, z *zone.Zone) {
	for _, file := range f.files {
		for name, isThere := range file.updated {
			if file.zoneID == id && z.Find(dnsname.MustParse(name+"."+id.origin)).HasAddress() != isThere {
				f.fail("the acknowledged update of %s is lost from %s, in serial %d", name, id, z.Serial())
			}
		}
	}
}

func (f *fleet) checkSerialRises(v *version) {
	if last := f.newest[v.lineage]; last != nil && record.SerialAfter(last.serial, v.serial) {
		f.fail("the serial of %s falls from %d to %d at %s", v.zoneID, last.serial, v.serial, v.author.name)
	}
	f.newest[v.lineage] = v
}

// checkAnswers has the rules that hold whatever the status is: the last good version stays until it expires, a zone
// without data has a cause, and a change does not wait for others' trouble.
func (f *fleet) checkAnswers(m *machine, s status) {
	for _, z := range s.zones {
		if strings.Contains(z.Cause, "signature") {
			f.warned[z.Name] = time.Now()
		}
	}
	hasFeed := m.served[zoneID{origin: listedZone}] != nil
	loading := slices.IndexFunc(s.zones, func(z *control.Zone) bool {
		return z.State == control.Loading && (z.Cause == "" || hasFeed && strings.Contains(z.Cause, "derived from"))
	})
	switch {
	case loading < 0 || m.hangs():
		m.loadingSince = time.Time{}
	case m.loadingSince.IsZero():
		m.loadingSince = time.Now()
	case time.Since(m.loadingSince) > longestLoading:
		f.fail("%s goes on loading %s, and gives no true cause", m.name, s.zones[loading].Name)
	}
	if m.upstream == nil {
		for _, file := range f.files[1:] {
			if m.served[file.zoneID] == nil && !m.mayLackData {
				f.fail("%s no longer serves %s: %s", m.name, file, s)
			}
		}
		return
	}
	for id, v := range m.served {
		mustExpire := id.origin != catalogZone && !m.hangs() // a catalog's SOA gives it 68 years
		if age := m.ageOf(v); age > expire+time.Minute && mustExpire {
			f.fail("%s serves %s, which its primary has not confirmed for %v", m.name, id, age)
		}
		newer := m.upstream.served[id]
		if newer == nil || newer.author != v.author || !record.SerialAfter(newer.serial, v.serial) {
			continue
		}
		if age := time.Since(newer.born); age > propagation && m.isCalm(age+time.Hour) && m.upstream.isCalm(age+time.Hour) &&
			!newer.servedBy[m.upstream].IsZero() && newer.author == m.upstream {
			f.fail("%s lacks serial %d of %s after %v", m.name, newer.serial, id, age.Round(time.Second))
		}
	}
}

// ageOf returns how long ago a secondary's primary last served a version. That is zero for one that it has signed itself.
func (m *machine) ageOf(v *version) time.Duration {
	if last := v.servedBy[m.upstream]; !last.IsZero() {
		return time.Since(last)
	}
	return 0
}

// checkStatus checks that all is in fact well if the status says so.
func (f *fleet) checkStatus(m *machine, s status) {
	f.checkLag(m, s)
	f.checkCopies(m, s)
	if !s.isWell {
		return
	}
	if m.faults[theDisk] == nil {
		m.mayLackData = false
	}
	if trouble := f.troubleOf(m); trouble != "" {
		f.fail("the status of %s is good, but %s", m.name, trouble)
	}
}

// checkLag allows for the few seconds that a status gives a secondary which has come back.
func (f *fleet) checkLag(m *machine, s status) {
	lag := f.lagBehind(m)
	if lag == "" || !s.isWell {
		m.lagHiddenSince = time.Time{}
		return
	}
	m.lagHiddenSince = cmp.Or(m.lagHiddenSince, time.Now())
	if time.Since(m.lagHiddenSince) > propagation {
		f.fail("the status of %s stays good, though %s", m.name, lag)
	}
	f.stir()
}

// troubleOf returns "" unless something is wrong that the machine has had the time to find out.
func (f *fleet) troubleOf(m *machine) string {
	isNoticed := func(since time.Time) bool { return time.Since(since) > poll+time.Minute }
	hasSettled := time.Since(m.running().configured) > time.Minute
	for struck, fault := range m.faults {
		isOfStorage := (fault.what == diskIsReadOnly || fault.what == diskHangs) && m.disk.get("data") != nil
		isOfSource := struck == theDirectory || strings.Contains(string(struck), "/")
		if (isOfStorage || isOfSource) && isNoticed(fault.since) {
			return fault.what
		}
	}
	for id, v := range m.served {
		hasTrueClock := m.faults[theClock] == nil
		for _, set := range v.sets {
			if v.keys != nil && hasTrueClock && !set.isSignedBy(v.keys) {
				return fmt.Sprintf("%s has no valid signature", set.name)
			}
		}
		if m == f.primary && f.troubleOfAliases(id, v.zone) != "" {
			return f.troubleOfAliases(id, v.zone)
		}
		if m.upstream != nil && m.ageOf(v) > refresh+day && hasSettled {
			return fmt.Sprintf("its primary has not confirmed %s for %v", id, m.ageOf(v))
		}
	}
	for _, file := range f.files {
		if m == f.primary && isNoticed(file.changed) && f.canWrite(file) {
			if trouble := f.differenceFrom(file); trouble != "" {
				return trouble
			}
		}
	}
	return ""
}

// lagBehind returns "" unless a secondary has gone without a version that the machine has made.
func (f *fleet) lagBehind(m *machine) string {
	for _, secondary := range f.machines {
		for id, theirs := range secondary.served {
			ours := m.served[id]
			if secondary.upstream != m || ours == nil || ours.author != m || theirs.author != m || theirs == ours {
				continue
			}
			if theirs.mayBeLost && theirs.serial == ours.serial { // see limits_test.go
				continue
			}
			hasNeverHadIt := ours.servedBy[secondary].IsZero() && secondary.running().started.Before(ours.born)
			if hasNeverHadIt && time.Since(ours.born) > time.Minute && time.Since(m.running().started) > time.Minute {
				return fmt.Sprintf("%s has serial %d of %s, not %d", secondary.name, theirs.serial, id, ours.serial)
			}
		}
	}
	return ""
}

// differenceFrom compares a file with what each of the primary's blocks serves of it, and makes of it.
func (f *fleet) differenceFrom(file *zoneFile) string {
	origin, blocks := dnsname.MustParse(file.origin), 0
	for view, db := range f.primary.running().Databases() {
		if view != file.view {
			continue
		}
		if blocks++; blocks > 1 && file.origin == fileZone { // the twin has only the directory
			continue
		}
		e := db.At(origin)
		if file.isGone != (e == nil) {
			return fmt.Sprintf("block %d has not followed the coming and going of %s", blocks, file.path)
		}
		if e == nil {
			continue
		}
		edited := e.Zone.Find(dnsname.MustParse("edit." + file.origin)).Set(dns.TypeA).First().Data
		if edit := int(edited[2])<<8 | int(edited[3]); edit != file.edit {
			return fmt.Sprintf("block %d serves edit %d of %s, not %d", blocks, edit, file, file.edit)
		}
	}
	return ""
}

// checkQuery asks the primary for a name that an update has just added.
func (f *fleet) checkQuery(from netip.Addr, name string) {
	reply, err := f.primary.exchange(from, new(dns.Msg).SetQuestion(name, dns.TypeA))
	if f.primary.running() != nil && (err != nil || len(reply.Answer) == 0) {
		f.fail("a query does not find the acknowledged %s: %v", name, err)
	}
}

// checkFailedUpdate is for one that the primary has not acknowledged.
func (f *fleet) checkFailedUpdate(file *zoneFile, err error, wasCalm bool) {
	switch m := f.primary; {
	case m.running() == nil || m.isChanging:
	case file.origin == passingZone && errors.Is(err, refusal(dns.RcodeNotAuth)): // whose file may not have been found yet
	case wasCalm:
		f.fail("an update fails with no fault: %v", err)
	case errors.Is(err, refusal(dns.RcodeRefused)) && m.has(theDisk, diskIsReadOnly): // which the next tick finds
	case errors.As(err, new(refusal)) && m.status().isWell:
		f.fail("the status of %s is good, but it fails updates", m.name)
	}
}
