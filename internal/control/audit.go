package control

import "fmt"

// Finding is what an audit says of one record.
type Finding struct {
	ID
	Kind   string `json:"kind"`
	Record Record `json:"record"`
	// Target is the name that the finding is about, if it is about one.
	Target string `json:"target,omitempty"`
	Cause  string `json:"cause,omitempty"`
	// File is empty unless the record is from one. Line is zero if the file no longer has it.
	File string `json:"file,omitempty"`
	Line int    `json:"line,omitempty"`
	// IsFromUpdate is set if an update has added the record, and Key if it is known who has signed that.
	IsFromUpdate bool   `json:"update,omitempty"`
	Key          string `json:"key,omitempty"`
	// IsMended is set in a plan for a fault that the change ends.
	IsMended bool `json:"mended,omitempty"`
}

// Place says where the record comes from: a file and its line, an update, or else the zone's source.
func (f *Finding) Place() string {
	switch {
	case f.Line > 0:
		return fmt.Sprintf("%s:%d", f.File, f.Line)
	case f.File != "":
		return f.File
	case f.Key != "":
		return "update by the key " + f.Key
	case f.IsFromUpdate:
		return "update"
	}
	return f.Source
}

// Source is the files of one stanza. Its paths are full.
type Source struct {
	Dialect string     `json:"dialect"`
	Files   []ZoneFile `json:"files"`
	// Root is where an include is looked for last.
	Root string `json:"root"`
	// Directory is empty unless the stanza takes any file there whose name gives an origin, in or above one of the domains.
	Directory string   `json:"directory,omitempty"`
	Pattern   string   `json:"pattern,omitempty"`
	Template  string   `json:"template,omitempty"`
	Within    []string `json:"within,omitempty"`
}

// ZoneFile is a path on the server, and the origin under which that is read.
type ZoneFile struct {
	Path   string `json:"path"`
	Origin string `json:"origin"`
}

// Upload is what is to take the place of one of the server's files.
type Upload struct {
	ZoneFile
	Dialect string `json:"dialect"`
	// Local is the client's path of it, and Text its records as masterfile.Print writes them.
	// Both are empty if the file is to be removed.
	Local string `json:"local,omitempty"`
	Text  []byte `json:"-"`
}

// Change is what a plan would do to one zone.
type Change struct {
	ID
	// Result is Added, Changed, Removed, or Failed with a Cause.
	Result Result `json:"result"`
	Cause  string `json:"cause,omitempty"`
	// Loss is empty unless the file lacks many of the zone's names. IsHeld is set if the server would hold it back for that.
	Loss   string `json:"loss,omitempty"`
	IsHeld bool   `json:"held,omitempty"`
	// SerialBefore is nil for a zone without data. SerialAfter is nil too if the server would choose it.
	SerialBefore *uint32 `json:"serial_before"`
	SerialAfter  *uint32 `json:"serial_after"`
	// IsSerialStale is set if secondaries would not take the change.
	IsSerialStale bool     `json:"serial_not_raised"`
	Removed       []Record `json:"removed"`
	Added         []Record `json:"added"`
	// IsSignedAnew is set if the file has other signatures, which are not listed.
	IsSignedAnew bool `json:"signed_anew,omitempty"`
	// Updates has a line for each place where the file meets some.
	Updates []string `json:"updates,omitempty"`
	// CacheTime is the seconds for which caches may keep what they have had before.
	CacheTime uint32 `json:"cache_time"`
}
