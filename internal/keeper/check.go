package keeper

import (
	"errors"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Check reads what Prepare would, and logs all that a start would stop at or complain of. It returns the number of zones.
// It takes no lock and writes nothing, so it may run beside the server.
func Check(config Config) (zones int) {
	config.Log = config.Log.withoutRepeats()
	k := newKeeper(config)
	k.isChecking = true
	defer k.Close()
	k.log.errors(contain.Run("the reading of the zones", func() error {
		zones = k.check(config.Blocks)
		return nil
	}))
	return zones
}

func (k *Keeper) check(configs []BlockConfig) (zones int) {
	for _, config := range configs {
		for _, src := range config.Sources {
			k.checkStorage(src)
		}
		k.log.errors(k.addBlock(config))
	}
	for _, dir := range k.storages {
		if err := disk.CheckWritable(dir.Path()); err != nil && stamp.Take(dir.Path()).Exists {
			k.log.error(dir.describeFailure(err))
		}
	}
	for _, b := range k.blocks {
		for _, s := range b.stanzas {
			s.readOrReport()
		}
	}
	for _, b := range k.blocks {
		zones += b.check()
	}
	(&hazards{keeper: k}).look()
	return zones
}

// checkStorage lets a source whose storage fails go on without it, so that its files are checked too.
func (k *Keeper) checkStorage(src *Source) {
	if _, err := k.storageFor(src); err != nil {
		k.log.errors(src.atPlace(err))
		src.Storage, src.Rules, src.Signing = "", nil, Signing{}
	}
}

// readOrReport leaves a stanza whose directory fails with nothing to prepare.
func (s *stanza) readOrReport() {
	if err := s.read(); err != nil {
		s.keeper.log.errors(s.atPlace(err))
		s.first = new(firstRound)
	}
}

func (b *Block) check() (zones int) {
	log := b.keeper.log
	var failure error
	for _, s := range b.stanzas {
		s.checkFiles()
		failure = errors.Join(failure, s.atPlace(s.prepareSecondaries()))
	}
	if failure == nil { // which they rest on
		failure = b.prepareDependents()
	}
	log.errors(failure)
	b.members.logRemarks(log)
	b.reverse.logRemarks(log)
	for _, z := range b.appendZones(nil) {
		z.locked(z.checkStoredFiles)
	}
	for _, s := range b.secondaries.all() {
		if live := s.State().Live(); live != nil && s.signed != nil {
			s.signed.locked(func() { s.signed.ring().LogWarnings(s.signed.momentWith(live)) })
		}
	}
	arrivals := b.arrivals()
	b.DB.Store(withNews(zonedb.New(nil), arrivals))
	b.warnOfRivals(b.DB.Load(), arrivals)
	b.warnOfUnreachable(arrivals)
	return len(arrivals) + len(b.derived)
}

// arrivals returns the news that the block's files and secondaries would come with, before updates and signing.
func (b *Block) arrivals() (arrivals []news) {
	add := func(e *zonedb.Entry, class uint16, data *zone.Zone) {
		e.Class, e.Zone = class, data
		arrivals = append(arrivals, news{next: e})
	}
	for _, s := range b.stanzas {
		for _, l := range s.first.loads {
			for _, served := range l.file.zones {
				add(s.EmptyEntry(l.File.Origin, l.file.path), served.zone.class, l.readIn(served.zone.class))
			}
		}
	}
	for _, s := range b.secondaries.all() {
		add(s.policy.EmptyEntry(s.copy.origin, ""), s.copy.class, s.State().Live())
	}
	return arrivals
}

func (s *stanza) checkFiles() {
	log := s.keeper.log
	for _, l := range s.first.loads {
		problem := l.prepare()
		s.setFile(l.File.Origin, l.file)
		l.reportRemarks()
		if !l.Unknown { // the directory has one line for all such
			log.errors(errors.Join(l.Err, problem))
		}
		if l.Err == nil && problem == nil {
			l.checkVersions()
		}
	}
	s.reportDirectory(s.first.Round, true)
	if s.first.Doubt == nil {
		log.errors(s.atPlace(s.first.WhyEmpty))
	}
	for _, change := range s.first.Changes {
		if change.File.Options.Hints {
			logRemarks(log, change.Remarks)
			log.errors(s.hintsError(change))
		}
	}
}

// checkVersions holds the file against its keys, its updates and the version that was served last.
func (l *load) checkVersions() {
	for _, read := range l.Zones {
		z := l.file.ofClass(read.Class()).zone
		z.locked(func() {
			if z.signing.On {
				z.ring().LogWarnings(z.momentWith(read))
			}
			z.warnIfNoLongerSigned(read)
			switch {
			case z.hasUpdates():
				z.checkUpdates(read)
			case !z.choosesSerial():
				z.warnOfSerial(z.version.Next(zone.Step{To: read}))
			}
		})
	}
}

func (z *Zone) checkUpdates(file *zone.Zone) {
	merged, err := z.dynamic.log.Edits.Merge(file, nil)
	if err != nil {
		z.keeper.log.error(z.about(err.Error()))
	}
	z.reportMerge(merged)
}

// checkStoredFiles logs what start would.
func (z *Zone) checkStoredFiles() {
	if z.files != nil && z.files.damage != nil {
		z.keeper.log.error(z.about(z.files.damage.Error()))
	}
	if z.dynamic != nil && z.dynamic.log != nil && z.dynamic.log.IsLost() {
		z.keeper.log.error(z.about(describeLostLog(z.dynamic.log)))
	}
}
