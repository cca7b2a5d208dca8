// Package control has the state that an operator is shown and the commands that steer a server,
// and carries both over a Unix socket.
//
// A client sends one Request as a line of JSON. The server answers with a line for each Message, and closes the connection.
package control

import (
	"time"

	"github.com/authority/authority/internal/record"
)

// Command is what a request asks for.
type Command string

// The commands.
const (
	Status     Command = "status"
	Reload     Command = "reload"
	Retransfer Command = "retransfer"
	Notify     Command = "notify"
	Forget     Command = "forget"
	Roll       Command = "roll"
	Backup     Command = "backup"
	Purge      Command = "purge"
	Settle     Command = "settle"
	Audit      Command = "audit"
	// Sources lists the zones' files, so that a client can tell what to upload for a Plan.
	Sources Command = "sources"
	Plan    Command = "plan"
	List    Command = "list"
	Add     Command = "add"
	Set     Command = "set"
	Delete  Command = "delete"
	History Command = "history"
	Undo    Command = "undo"
)

// Keep is an operator's choice between two histories of a zone.
type Keep string

// The choices. With KeepBoth, the served updates count at the names that both have changed.
const (
	KeepServed Keep = "served"
	KeepOther  Keep = "other"
	KeepBoth   Keep = "both"
)

// Request is one command.
type Request struct {
	Command Command `json:"command"`
	// Zones is empty for all.
	Zones []string `json:"zones,omitempty"`
	// View is nil for all. The zones without a view have the empty one.
	View *string `json:"view,omitempty"`
	// Name is the one whose records are to be changed, whose history is wanted, or whose updates are to be forgotten.
	Name string `json:"name,omitempty"`
	// Type, TTL and Data are those of an update.Command. A listing has only that type, and only the records with Text.
	Type uint16   `json:"type,omitempty"`
	TTL  *uint32  `json:"ttl,omitempty"`
	Data [][]byte `json:"data,omitempty"`
	Text string   `json:"text,omitempty"`
	// Number is that of the change to undo, or zero for the last.
	Number uint64 `json:"number,omitempty"`
	// Limit is how many of each zone's last changes are wanted, or zero for all.
	Limit int `json:"limit,omitempty"`
	// IsForced has a change made whatever it breaks or overwrites, and a reload load an edit that is held back.
	IsForced bool `json:"force,omitempty"`
	IsDryRun bool `json:"dry_run,omitempty"`
	// User is the client's, as the system has told the server. It is empty where that does not tell.
	User string `json:"-"`
	// Algorithm is that of a rollover's new key, or zero for the old key's.
	Algorithm uint8 `json:"algorithm,omitempty"`
	// DSTTL makes a rollover's request the confirmation of its DS. It is the seconds for which caches may have the old one.
	DSTTL *float64 `json:"ds_ttl,omitempty"`
	// IsCancellation turns a rollover round. IsPublished says that the zone's other signer has the new key.
	IsCancellation bool `json:"cancel,omitempty"`
	IsPublished    bool `json:"published,omitempty"`
	// Keep is empty for a settlement that is only to tell the choices.
	Keep Keep `json:"keep,omitempty"`
	// Storage is the one to back up. It may be empty if the server has only one.
	Storage string `json:"storage,omitempty"`
	// File is the full path that the client gives a backup. An earlier one there is not put into the new one.
	File string `json:"file,omitempty"`
	// ListsOutside has an audit list the targets that are not ours too.
	ListsOutside bool `json:"outside,omitempty"`
	// Uploads are the files of a plan. They follow the request, and Ask sets their count.
	Uploads     []Upload `json:"-"`
	UploadCount int      `json:"uploads,omitempty"`
}

// Message is a part of a reply. One of its fields is set.
type Message struct {
	// Total is about the number of outcomes that will follow, or that of the zones in an audit.
	Total   int      `json:"total,omitempty"`
	Fault   *Fault   `json:"fault,omitempty"`
	Zone    *Zone    `json:"zone,omitempty"`
	Outcome *Outcome `json:"outcome,omitempty"`
	// Chunk is the next part of a backup's tar, and Archive follows the last.
	Chunk   []byte   `json:"chunk,omitempty"`
	Archive *Archive `json:"archive,omitempty"`
	Purged  *Purged  `json:"purged,omitempty"`
	Finding *Finding `json:"finding,omitempty"`
	// Remark says what a command could not judge or show.
	Remark string  `json:"remark,omitempty"`
	Source *Source `json:"source,omitempty"`
	Change *Change `json:"change,omitempty"`
	// Listing is the next part of a zone's records.
	Listing *Listing `json:"listing,omitempty"`
	// Past is a change in a history or, in the reply to an undo, a later one that has touched the same sets.
	Past    *PastChange `json:"past,omitempty"`
	Applied *Applied    `json:"applied,omitempty"`
	// End is the last. A reply without it has been cut short.
	End *End `json:"end,omitempty"`
}

// End says whether the command was carried out.
type End struct {
	Error string `json:"error,omitempty"`
	// IsMisfit is set if the error is a Misfit.
	IsMisfit bool `json:"misfit,omitempty"`
}

// Misfit is the error for a command that does not fit the server's zones, such as one for a zone that it lacks.
type Misfit string

func (m Misfit) Error() string { return string(m) }

// FaultKind is what a fault is about.
type FaultKind string

// The kinds of faults.
const (
	OfCorefile  FaultKind = "corefile"
	OfDirectory FaultKind = "directory"
	OfHints     FaultKind = "hints"
	OfStorage   FaultKind = "storage"
)

// FaultKinds has them all.
var FaultKinds = []FaultKind{OfCorefile, OfDirectory, OfHints, OfStorage}

// Fault is trouble that belongs to no one zone.
type Fault struct {
	Kind  FaultKind `json:"kind"`
	Cause string    `json:"cause"`
}

// ID tells a zone from all others of a server. Server blocks that serve the same zone give it the same ID.
type ID struct {
	Name  string `json:"zone"`
	Class string `json:"class"`
	View  string `json:"view"`
	// Source is the file, the primaries, or the option that makes the zone.
	Source string `json:"source"`
}

// State is where a zone stands in its life.
type State string

// The states.
const (
	// Loading has no data yet, and nothing has failed.
	Loading State = "loading"
	// Serving has the version that its source has.
	Serving State = "serving"
	// Stale serves its last good version.
	Stale State = "stale"
	// Down has nothing to serve.
	Down State = "down"
)

// Zone is the state of one zone.
type Zone struct {
	ID
	State State `json:"state"`
	// Serial is nil while there is no data.
	Serial  *uint32 `json:"serial"`
	Records int     `json:"records"`
	// Cause is empty if all is well. It has a line for each thing that is wrong, which a serving zone may have too.
	Cause string `json:"cause,omitempty"`
	// Since is when the zone's source, signing or storage began to fail.
	Since time.Time `json:"since,omitzero"`
	// LeftOut counts the records of the source that are not served.
	LeftOut int `json:"left_out,omitempty"`
	// SignaturesEnd is when the first signature of a signed zone expires.
	SignaturesEnd time.Time `json:"signatures_end,omitzero"`
	// IsTrustBroken is set if no DS of the parent leads to a key that signs, or a secondary has keys that we lack.
	IsTrustBroken bool `json:"trust_broken,omitempty"`
	// Awaits is what must happen before the next step of the zone's keys. If only a person can bring that about, it is
	// a cause too.
	Awaits string `json:"awaits,omitempty"`
	// Details is set only for zones that a request names.
	Details *Details `json:"details,omitempty"`
}

// Details is what is told of one zone at a time.
type Details struct {
	// Loaded is when the file was last read without an error.
	Loaded time.Time `json:"loaded,omitzero"`
	// Refreshed is when a primary last vouched for a secondary's copy, which Expires without another word.
	Refreshed time.Time `json:"refreshed,omitzero"`
	Expires   time.Time `json:"expires,omitzero"`
	// NextTry is when the source is looked at next, or what has failed is tried again.
	NextTry time.Time `json:"next_try,omitzero"`
	Keys    []Key     `json:"keys,omitempty"`
	// DS has the records that the parent should have for a zone that is signed here.
	DS []string `json:"ds,omitempty"`
	// Remarks tell what in the keys' times and the source is not followed, and why.
	Remarks []string `json:"remarks,omitempty"`
	// NextRoll is when the key is to be replaced for its age.
	NextRoll time.Time `json:"next_roll,omitzero"`
	// UpdatedNames counts the names at which updates differ from the file. It is nil for a zone that takes none.
	UpdatedNames *int `json:"updated_names,omitempty"`
	// LeftOut has a line for each of the first records that are left out.
	LeftOut     []string    `json:"left_out,omitempty"`
	Aliases     []Alias     `json:"aliases,omitempty"`
	Primaries   []Primary   `json:"primaries,omitempty"`
	Secondaries []Secondary `json:"secondaries,omitempty"`
}

// Alias is an ALIAS record that the server follows.
type Alias struct {
	Name   string `json:"name"`
	Target string `json:"target"`
	// Answered is when the resolvers last did, and NextLookup when they are asked again. Both are zero if they are not asked.
	Answered   time.Time `json:"answered,omitzero"`
	NextLookup time.Time `json:"next_lookup,omitzero"`
	// Cause is empty if it has its target's addresses.
	Cause string `json:"cause,omitempty"`
}

// Primary is a server that a secondary copies, as it was last asked.
type Primary struct {
	Address string `json:"address"`
	// Asked is zero if it never was. Serial is nil unless it told one then, and Error is why its zone was not taken up.
	Asked  time.Time `json:"asked,omitzero"`
	Serial *uint32   `json:"serial"`
	Error  string    `json:"error,omitempty"`
}

// Key is one that a zone publishes.
type Key struct {
	Tag       uint16 `json:"tag"`
	Algorithm string `json:"algorithm"`
	Flags     uint16 `json:"flags"`
	// SignsKeys is set if it signs the DNSKEY set, and SignsZone if it signs the SOA.
	SignsKeys bool `json:"signs_keys"`
	SignsZone bool `json:"signs_zone"`
}

// Secondary is a server that is sent NOTIFY, as it was last seen.
type Secondary struct {
	Address string `json:"address"`
	// Serial is nil if it has never told one, and Seen is when it last did.
	Serial *uint32   `json:"serial"`
	Seen   time.Time `json:"seen,omitzero"`
	// Error is why it did not when it was last asked.
	Error string `json:"error,omitempty"`
	// Lags is set if it has had the time to take a change, and is not known to have it.
	Lags bool `json:"lags"`
	// IsAhead is set if its serial was above ours when it was last asked.
	IsAhead bool `json:"ahead,omitempty"`
}

// CureForAhead is what an operator can do about a secondary that is ahead.
const CureForAhead = "give the zone's source a serial above that, or have the secondary transfer the zone anew"

// IsWell reports whether an operator has nothing to do or to wait for.
func (z *Zone) IsWell() bool { return z.State == Serving && z.Cause == "" }

// Urgency is highest for the zones that an operator should see first.
func (z *Zone) Urgency() int {
	switch {
	case z.State == Down:
		return 4
	case z.State == Stale:
		return 3
	case z.State == Loading:
		return 2
	case z.Cause != "":
		return 1
	}
	return 0
}

// Result is what a command has done to a zone.
type Result string

// The results.
const (
	Added     Result = "added"
	Changed   Result = "changed"
	Unchanged Result = "unchanged"
	Removed   Result = "removed"
	Notified  Result = "notified"
	Settled   Result = "settled"
	Failed    Result = "failed"
	// Held is for a change that needs force, and Planned for one that a dry run would have made.
	Held    Result = "held"
	Planned Result = "planned"
)

// Outcome is what came of a command for one zone.
type Outcome struct {
	ID
	Result Result `json:"result"`
	// Serial is the one that is served now, or nil.
	Serial  *uint32 `json:"serial"`
	Records int     `json:"records"`
	// Cause has a line for each thing that went wrong, which a change may have too.
	Cause string `json:"cause,omitempty"`
	// Remark is a warning about a command that has worked.
	Remark string `json:"remark,omitempty"`
	// Secondaries are those that have acknowledged a NOTIFY.
	Secondaries []string `json:"secondaries,omitempty"`
	// Dropped has the updates that were forgotten.
	Dropped *Updates `json:"dropped,omitempty"`
}

// Updates is how updates have made a name differ from the zone's file.
type Updates struct {
	Added   []Record `json:"added"`
	Removed []Record `json:"removed"`
	// Aside were added, but the file left no room for them.
	Aside []Record `json:"aside"`
	// Retimed has a record without data for each set that was given another TTL.
	Retimed []Record `json:"retimed"`
}

// Record is in the text of a master file.
type Record struct {
	Name  string `json:"name"`
	TTL   uint32 `json:"ttl"`
	Class string `json:"class"`
	Type  string `json:"type"`
	Data  string `json:"data"`
}

// RecordOf gives a record without data none.
func RecordOf(r record.Record) Record {
	text := Record{Name: r.Owner.String(), TTL: r.TTL, Class: record.ClassString(r.Class), Type: record.TypeString(r.Type)}
	if r.Data != nil {
		text.Data = string(r.AppendDataText(nil))
	}
	return text
}

// RecordsOf never returns nil.
func RecordsOf(records []record.Record) []Record {
	texts := make([]Record, len(records))
	for i, r := range records {
		texts[i] = RecordOf(r)
	}
	return texts
}
