package signer

import (
	"fmt"
	"slices"
	"time"
)

// This file is about the keys' SyncPublish and SyncDelete times, by which an operator steers CDS and CDNSKEY.

// isInSync holds for a key without those times too.
func (k *Key) isInSync(now time.Time) bool {
	return !reached(k.syncDelete, now) && (k.syncPublish.IsZero() || reached(k.syncPublish, now))
}

// followSyncTimes has no CDS published unless some offered key's times allow it, and remarks where they are not followed.
func (d *decider) followSyncTimes() {
	d.isOutOfSync = d.forParent != nil && !slices.ContainsFunc(d.forParent, func(k *Key) bool { return k.isInSync(d.Now) })
	if d.isOutOfSync {
		d.Remarks = append(d.Remarks, "it has no CDS records, by the SyncPublish or SyncDelete time of "+d.forParent[0].Name)
	}
	for _, k := range d.Keys {
		hasTimes := !k.syncPublish.IsZero() || !k.syncDelete.IsZero()
		if hasTimes && k.isInSync(d.Now) && !reached(k.end(), d.Now) && d.canUse(k) && !has(d.forParent, k) {
			d.Remarks = append(d.Remarks,
				fmt.Sprintf("CDS does not name %s although its sync times say so, as %s", k.Name, d.whyNotOffered(k)))
		}
	}
}

func (d *decider) whyNotOffered(k *Key) string {
	switch {
	case d.wished[k.id]&Offered != 0:
		return "caches may not know it yet"
	case d.wished[k.id]&SignsKeys == 0:
		return "it does not sign the DNSKEY set"
	case !k.end().IsZero() && k.syncDelete.IsZero():
		return "it has an end and no SyncDelete time"
	}
	return "a newer KSK has no SyncPublish time"
}
