package simulation

import (
	"flag"
	"slices"
	"strings"
)

// knownFaults names the accidents that the keeper is known to fail. A run spares it those, unless -dare names them.
var knownFaults = []string{
	"held-mutex",          // one is held across work on the disk, and through a reload, which stops the simulated clock
	"edits-in-upgrade",    // both processes choose serials
	"end-without-storage", // a process that stops or is upgraded does not save all that it has
	"views-first-cds",     // one view offers it while caches have the other's unsigned records
	"sign-twice",          // a member that is signed already stays loading
	"compaction",          // a failed sync of the directory is dropped
	"twin",                // one of two blocks loses a zone whose file goes and returns
	"panic",               // one in a timer ends the process
	"reverse-serial",      // a reverse zone's is not synced, though its feeds may change before the next start
	"key-and-storage",     // a key from a KEYDIR that signs from memory is dropped when the storage is replaced
	"new-directory",       // the directory above a new storage is not synced
}

var dared = flag.String("dare", "", "the known faults to try too, with commas between, or all")

func isSpared(fault string) bool {
	return slices.Contains(knownFaults, fault) && *dared != "all" && !slices.Contains(strings.Split(*dared, ","), fault)
}
