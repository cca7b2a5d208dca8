package control

import (
	"time"

	"github.com/authority/authority/internal/printable"
)

// Listing is some of a zone's records. Each zone that is listed gets one at least.
type Listing struct {
	ID
	Records []ListedRecord `json:"records"`
}

// ListedRecord is a record, and how the zone has come by it if its source does not have it.
type ListedRecord struct {
	Record
	// IsFromUpdate is set if an update or a command has added it or changed its TTL, and Key if an update's key is known.
	IsFromUpdate bool   `json:"update,omitempty"`
	Key          string `json:"key,omitempty"`
	// IsDerived is set if the server has made it, by signing or from other zones.
	IsDerived bool `json:"derived,omitempty"`
}

// Author is who has made a change. It is zero for one that the server has only found in its storage afterwards.
type Author struct {
	// Key has signed an update, which has come from the address Client.
	Key    string `json:"key,omitempty"`
	Client string `json:"client,omitempty"`
	// User has given a command at the control socket.
	User    string `json:"user,omitempty"`
	File    string `json:"file,omitempty"`
	Primary string `json:"primary,omitempty"`
	// Child is a zone that has put its DS here, by the option parent local.
	Child string `json:"child,omitempty"`
}

// String is safe for a terminal.
func (a Author) String() string {
	text := "unknown"
	switch {
	case a.Key != "":
		text = "key " + a.Key + " from " + a.Client
	case a.User != "":
		text = "user " + a.User
	case a.File != "":
		text = "file " + a.File
	case a.Primary != "":
		text = "primary " + a.Primary
	case a.Child != "":
		text = "child " + a.Child
	}
	return printable.String(text)
}

// PastChange is one in a zone's history.
type PastChange struct {
	ID
	Number uint64    `json:"number"`
	Time   time.Time `json:"time"`
	By     Author    `json:"by"`
	// Undoes is the number of the change that it has reversed, or zero.
	Undoes uint64 `json:"undoes,omitempty"`
	// Serial is the first that was served with it.
	Serial uint32 `json:"serial"`
	// The counts are those of the whole change. The lists may have only the records of one name.
	RemovedCount int      `json:"removed_count"`
	AddedCount   int      `json:"added_count"`
	Removed      []Record `json:"removed"`
	Added        []Record `json:"added"`
	// IsSummary is set if the change was too large to keep, or nothing is known of the zone before it. The lists are then empty.
	IsSummary bool `json:"summary,omitempty"`
}

// Applied is what has come of an add, a set, a delete or an undo. The faults that it causes come before it, as findings.
type Applied struct {
	ID
	// Result is Changed, Unchanged, Held or Planned.
	Result Result `json:"result"`
	// Cause says why it is held.
	Cause string `json:"cause,omitempty"`
	// Serial is the one that is served now.
	Serial uint32 `json:"serial"`
	// Number is the change's in the history, or zero if it has none. Undoes is that of the change which it reverses.
	Number  uint64   `json:"number,omitempty"`
	Undoes  uint64   `json:"undoes,omitempty"`
	Removed []Record `json:"removed"`
	Added   []Record `json:"added"`
}
