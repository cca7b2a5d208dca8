package simulation

import (
	"fmt"
	"strings"
	"time"
)

// lines joins the lines of a Corefile.
func lines(all ...string) string { return strings.Join(all, "\n") + "\n" }

func when(holds bool, all ...string) string {
	if !holds {
		return ""
	}
	return strings.Join(all, "\n")
}

func block(head string, body ...string) string { return head + " {\n" + lines(body...) + "}\n" }

// polling is in each stanza, as a look in each minute would be most of the work.
var polling = fmt.Sprint("reload ", poll)

const updating = "update " + keyName + " * *"

var tsigBlock = block("tsig", "secret "+keyName+" "+secret)

func transferTo(m *machine, zones ...string) string {
	return block("transfer "+strings.Join(zones, " "), "to "+m.address.String())
}

// feeding is transferTo by a stanza's own options. It ends with the notify line.
func feeding(m *machine) string { return fmt.Sprintf("allow_transfer net %s\nnotify %[1]s", m.address) }

func (f *fleet) signing(keyDir string) string {
	return lines(
		"sign "+when(f.nsec3, "nsec3")+" "+keyDir,
		when(f.rollKeys && keyDir == "", "roll_keys 30d"),
		when(f.asksParent, "parent "+parentAddress))
}

func (f *fleet) fileStanza(path string, more ...string) string {
	return block("authority ~/"+path+" "+fileZone, lines(more...), polling, "storage ~/data", when(f.protects, "protect"),
		f.aliasOption(), when(f.update, updating), when(f.sign, f.signing(when(f.keyDir, "~/keys"))))
}

func (f *fleet) directoryStanza(more ...string) string {
	storage := "storage ~/data"
	if f.twoStorages {
		storage = "storage ~/more"
	}
	return block("authority", "directory ~/zones", lines(more...), storage, when(f.protects, "protect"),
		when(f.update, updating), when(f.sign && f.signsAll, f.signing("")))
}

func (f *fleet) primaryCorefile() string {
	listed := when(f.catalog, "publish_catalog "+catalogZone)
	inner := block(".",
		block("view inner", fmt.Sprintf("expr client_ip() == '%s'", f.edge.address)),
		tsigBlock,
		f.fileStanza("files/inner", feeding(f.edge)+" key "+keyName))
	outer := block(".",
		tsigBlock,
		block("transfer "+fileZone, "to "+f.secondary.address.String(),
			when(f.edge.upstream == f.primary && !f.views, "to "+f.edge.address.String())),
		when(!f.catalog, block("transfer "+passingZone, "to *")),
		transferTo(f.secondary, "."),
		f.fileStanza("files/outer", listed),
		f.directoryStanza(polling, listed, when(f.reverse, "reverse 10.0.0.0/16")))
	twin := block(".:5353", tsigBlock, f.directoryStanza(fmt.Sprint("reload ", poll-time.Hour)))
	return lines(when(f.views, inner), f.extraBlock(), outer, when(f.twin, twin))
}

func (f *fleet) secondaryCorefile() string {
	zones := fileZone + " " + listedZone + " " + when(f.reverse, reverseZone)
	if f.catalog {
		zones = catalogZone
	}
	stanzas := block("authority "+zones, "transfer from "+f.primaryOf(f.secondary), f.keyOf(f.secondary, ""), "forward_updates",
		polling, when(f.catalog, "catalog"), when(f.secondaryStores, "storage ~/data", "history 60d"),
		when(f.secondarySigns || f.signsTwice, f.signing("")))
	if f.crowded {
		stanzas += block("authority "+strings.Join(crowdZones(), " "), "transfer from "+f.other.address.String(), polling)
	}
	return block(".", when(f.sources[f.secondary].key != "", f.secondary.tsigBlock()),
		when(f.edge.upstream == f.secondary, transferTo(f.edge, fileZone)), stanzas)
}

func (f *fleet) edgeCorefile() string {
	return block(".", f.edge.tsigBlock(), block("authority ~/copy "+fileZone, polling,
		"primary "+f.primaryOf(f.edge), f.keyOf(f.edge, when(f.edge.upstream == f.primary, keyName))))
}

func (f *fleet) otherCorefile() string {
	return block(".", block("authority", "directory ~/zones", "reload 0", feeding(f.secondary)))
}

func crowdZones() (origins []string) {
	for i := range crowd {
		origins = append(origins, fmt.Sprintf("z%d.crowd.", i))
	}
	return origins
}
