package control

// Archive describes a backup that has been sent whole.
type Archive struct {
	Storage string `json:"storage"`
	Files   int    `json:"files"`
	// KeyDirs and OtherStorages are those of the server's that are not in it.
	KeyDirs       []string `json:"key_directories,omitempty"`
	OtherStorages []string `json:"other_storages,omitempty"`
}

// Purged is what a purge has done in one storage. The paths begin with the storage's, as the Corefile has that.
type Purged struct {
	Storage string   `json:"storage"`
	Removed []string `json:"removed,omitempty"`
	// UpdatedNames counts the names that had updates, in all views.
	UpdatedNames int `json:"updated_names"`
	// Keys has the paths to which the keys' files have been moved.
	Keys []string `json:"keys,omitempty"`
	// WasSigned is set if the parent may have a DS for the zone.
	WasSigned bool `json:"was_signed"`
	// Doubtful has the files that stay, as they may be those of another zone with a like name.
	Doubtful []string `json:"doubtful,omitempty"`
}
