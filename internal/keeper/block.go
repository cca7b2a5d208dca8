package keeper

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zonedb"
)

// Block writes the database of one server block. Only changes take its lock, never a query.
type Block struct {
	BlockConfig
	keeper  *Keeper
	stanzas []*stanza
	// derived has the reverse zones and the published catalog zones.
	derived []*derivedZone
	inbox   inbox

	secondaries registry[zoneKey, *secondary]
	members     membership
	// hasPublished is set once the database has the zones that the block starts with.
	hasPublished           atomic.Bool
	hadAllData, mustRelist atomic.Bool

	mu          sync.Mutex
	phase       phase
	hints       hints
	hintsAreNew bool
	reverse     derivation
	catalogs    []*publishedCatalog
}

// phase is where a block stands between its keeper's Prepare and Release.
type phase uint8

const (
	// preparing publishes nothing.
	preparing phase = iota
	current
	// retired still serves what the next keeper's zones send it, but derives no zones of its own.
	retired
	released
)

// stanza is a Source at work.
type stanza struct {
	*Source
	block   *Block
	keeper  *Keeper
	storage *storageDir
	// options are those of the zones that it serves, and copyOptions those of a secondary's copies.
	options, copyOptions *options
	// primary is zero but for a secondary.
	primary storage.Source
	watcher *source.Watcher
	// first is what Prepare has read, until it is served.
	first *firstRound

	mu sync.RWMutex
	// files is by the origin's key.
	files map[string]*zoneFile
	directoryState
	// hintsFault is the error of the last read of the hints.
	hintsFault error
}

func (k *Keeper) newBlock(config BlockConfig) (*Block, error) {
	b := &Block{BlockConfig: config, keeper: k}
	b.DB.Store(zonedb.New(nil))
	for number, src := range config.Sources {
		src.Number = number
		dir, err := k.storageFor(src)
		if err != nil {
			return nil, src.atPlace(err)
		}
		s := &stanza{Source: src, block: b, keeper: k, storage: dir, files: map[string]*zoneFile{}}
		s.options = &options{
			keeper: k, view: b.View, storage: dir, source: src,
			dialect: src.Dialect, signing: src.Signing, updated: src.Rules != nil, serialFromMtime: src.SerialFromMtime,
		}
		if dir != nil {
			dir.stanzas = append(dir.stanzas, s)
			dir.dynamic.add(s)
		}
		b.stanzas = append(b.stanzas, s)
	}
	return b, nil
}

// read reads the block's files, and gives their zones a place in the storage.
func (b *Block) read() error {
	for _, s := range b.stanzas {
		if err := s.read(); err != nil {
			return s.atPlace(err)
		}
	}
	return nil
}

// prepare opens the block's zones, and returns an error unless all can be served.
func (b *Block) prepare() error {
	for _, s := range b.stanzas {
		if err := s.prepareFiles(); err != nil {
			return err
		}
		if err := s.prepareSecondaries(); err != nil {
			return s.atPlace(err)
		}
	}
	return b.prepareDependents()
}

// prepareDependents opens the zones that follow from those which the stanzas name.
func (b *Block) prepareDependents() error {
	if err := b.prepareReverseZones(); err != nil {
		return err
	}
	if err := b.prepareCatalogs(); err != nil {
		return err
	}
	if err := b.checkNames(); err != nil {
		return err
	}
	return b.prepareMembers()
}

// checkNames returns an error if the configuration names a zone twice. A directory's zones only yield.
func (b *Block) checkNames() error {
	var named []*zonedb.Entry
	for _, s := range b.stanzas {
		for _, origin := range s.Origins {
			for _, class := range s.classesAt(origin) {
				e := s.EmptyEntry(origin, s.entryPath())
				e.Class, named = class, append(named, e)
			}
		}
	}
	db := zonedb.New(nil).With(named...)
	for _, e := range named {
		if rival := db.RivalOf(e); rival != nil {
			return errServedAlready(e, rival)
		}
	}
	for _, r := range b.reverse.zones {
		db = db.With(r.owner.EmptyEntry(r.apex.Name, ""))
	}
	for _, c := range b.catalogs {
		if rival := db.At(c.zone.origin); rival != nil {
			return fmt.Errorf("%s: publish_catalog needs a name of its own, and %s has the zone %s",
				c.policy.Place, rival.Policy.Place, c.zone.origin)
		}
	}
	return nil
}

func (s *stanza) entryPath() string {
	if s.hasZoneFile() {
		return s.File
	}
	return ""
}

// classesAt returns those of the zones that the stanza names at one of its origins.
func (s *stanza) classesAt(origin dnsname.Name) (classes []uint16) {
	switch {
	case s.Primaries != nil:
		return []uint16{s.Class}
	case s.hasZoneFile():
		for _, served := range s.files[origin.Key()].zones {
			classes = append(classes, served.zone.class)
		}
	}
	return classes
}

// start makes and publishes the first version of each zone.
func (b *Block) start() {
	var zones []*Zone
	for _, s := range b.stanzas {
		zones = append(zones, s.startFiles()...)
	}
	b.members.logRemarks(b.keeper.log)
	b.reverse.logRemarks(b.keeper.log)
	for _, s := range b.secondaries.all() {
		s.attach()
		zones = s.appendZones(zones)
	}
	for _, d := range b.derived {
		d.attach()
	}
	b.mu.Lock()
	b.phase = current
	b.mu.Unlock()
	b.publish()
	b.hasPublished.Store(true)
	finish(zones...)
}

// run keeps the zones fresh until the keeper halts.
func (b *Block) run() {
	for _, s := range b.stanzas {
		go s.watcher.Run(b.keeper.ctx, s.use)
	}
	for _, s := range b.secondaries.all() {
		s.run()
	}
}

func (b *Block) appendZones(zones []*Zone) []*Zone {
	for _, s := range b.stanzas {
		s.eachZoneOfFiles(func(served *fileZone) { zones = append(zones, served.zone) })
	}
	for _, s := range b.secondaries.all() {
		zones = s.appendZones(zones)
	}
	for _, d := range b.derived {
		zones = append(zones, d.zone)
	}
	return zones
}

// retire first publishes what the block's own zones have made last.
func (b *Block) retire() {
	b.publish()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.phase = retired
}

// release drops all that holds a zone, as the block itself may be kept for good.
func (b *Block) release() {
	for _, s := range b.stanzas {
		s.eachZoneOfFiles(func(served *fileZone) { served.zone.detach(served.output) })
		s.mu.Lock()
		s.files, s.first, s.watcher = nil, nil, source.NewWatcher(0)
		s.mu.Unlock()
	}
	for _, s := range b.secondaries.all() {
		s.served().detach(s.output)
	}
	for _, d := range b.derived {
		d.zone.detach(&d.output)
		d.zone.forget()
		d.output.last = nil
	}
	b.secondaries.clear()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.phase, b.hints, b.reverse = released, hints{}, derivation{}
	b.catalogs, b.members.catalogs = nil, nil
	b.inbox.take(&b.inbox.written)
	b.inbox.take(&b.inbox.derived)
	size := 0
	for e := range b.DB.Swap(zonedb.New(nil)).Entries() {
		if e.Zone != nil {
			size += e.Zone.Size()
		}
	}
	noteGarbage(size)
}

// zoneOf returns the zone that an entry of the block's is from, or nil.
func (b *Block) zoneOf(e *zonedb.Entry) *Zone {
	if e.Path != "" {
		return b.stanzas[e.Policy.Number].zoneAt(e.Origin, e.Class)
	}
	if s := b.secondaryOf(e); s != nil {
		return s.served()
	}
	for _, d := range b.derived {
		if d.policy == e.Policy && d.apex == e.Apex && d.zone.origin.Equal(e.Origin) {
			return d.zone
		}
	}
	return nil
}
