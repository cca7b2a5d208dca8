package zone

import (
	"iter"
	"slices"
)

// Worn reports whether so much has changed that a Fold pays. That bounds an
// overlay's memory, and gives each change the same share of a fold in a zone of any size.
func (z *Zone) Worn() bool {
	const share, fewNames, fewBytes = 24, 32, 16 << 10
	return z.overlay != nil && (z.overlay.names > fewNames+z.store.names/share || z.overlay.bytes > fewBytes+z.store.liveBytes/4)
}

// Fold returns a flat zone with the same records. A large one shares the base's chunks for as long as they hold little waste.
func (z *Zone) Fold() *Zone {
	if z.overlay == nil {
		return z
	}
	flat := &Zone{origin: z.origin, class: z.class, dialect: z.dialect, records: z.records, hasHadALIAS: z.hasHadALIAS}
	slots := snugSlots(z.store.names + z.overlay.names)
	// Sealing sets the TTLs of 1983 in place.
	if z.dialect != RFC882 && flat.store.share(&z.store, z.overriddenRefs(), slots) && flat.store.putAll(z.changedNodes()) {
		flat.store.trimLastChunk()
		flat.noteApex()
		flat.linkChain()
		return flat
	}
	if flat.store = (store{slots: make([]uint64, slots)}); !flat.store.putAll(z.Nodes()) {
		panic("zone: Apply let a zone outgrow the store")
	}
	flat.seal()
	return flat
}

func (z *Zone) overriddenRefs() (refs []Ref) {
	for c := range z.overlay.inOrder.All() {
		if node := z.overlay.base.Find(c.name()); node.Exists() {
			refs = append(refs, node.ref)
		}
	}
	return refs
}

// share makes an empty store hold the nodes of base but some, without copying them. It reports false if a copy would be better.
func (s *store) share(base *store, dropped []Ref, slots int) bool {
	bytes := 0
	for _, ref := range dropped {
		bytes += len(base.at(ref))
	}
	live := base.liveBytes - bytes
	if isWasteful(base.deadBytes+base.droppedBytes+bytes, live) || live < chunkSize || len(base.chunks) > 4*(live/chunkSize) {
		return false
	}
	*s = store{
		chunks: append(slices.Clone(base.chunks), make([]byte, 0, chunkSize)), slots: make([]uint64, slots), names: base.names - len(dropped),
		liveBytes: live, deadBytes: base.deadBytes, dropped: slices.Concat(base.dropped, dropped), droppedBytes: base.droppedBytes + bytes,
	}
	slices.Sort(dropped)
	slices.Sort(s.dropped)
	for _, slot := range base.slots {
		if _, isDropped := slices.BinarySearch(dropped, Ref(slot)); slot != 0 && !isDropped {
			s.place(slot)
		}
	}
	return true
}

// putAll takes nodes whose names the store lacks. It reports false if the store is full.
func (s *store) putAll(nodes iter.Seq[Node]) bool {
	for node := range nodes {
		if hash := hashOf(node.Name()); !s.put(s.probe(node.Name(), hash), hash, node.data) {
			return false
		}
	}
	return true
}
