package main

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/cookie"
)

// subject is a server with its configuration, its data, and what is measured beyond load and memory.
type subject struct {
	name    string
	command []string
	// config has {PORT}, {DIR} for a directory of its own, {DATA} for the zone's file or the zones' directory, {COPY} for a copy of that file,
	// and {PRIMARY} for the port of a primary that has the data.
	config string
	data   dataset
	// flags, if set, gives dnsperf more for each turn.
	flags func(turn int) []string
	// ends is set for a program that serves nothing, whose whole run is its load time.
	ends bool
	// first, if set, runs before the memory is taken.
	first func(*trial) error
	// alone, if set, takes the place of the standard queries.
	alone func(*trial) error
}

// The names of the subjects.
const (
	chain                = "authority"
	direct               = "authority direct"
	knot                 = "Knot"
	nsd                  = "NSD"
	bind                 = "BIND"
	file                 = "CoreDNS file"
	manyZones            = "authority, 10,000 zones"
	inverse              = "authority with inverse"
	completion           = "authority with completion"
	reloading            = "authority, reloading"
	reloadingD           = "authority direct, reloading"
	large                = "authority, ten times the records"
	inverseMany          = "authority with inverse, 10,000 zones"
	completionMany       = "authority with completion, 10,000 zones"
	reloadedMany         = "authority, 10,000 zones, reloading the Corefile"
	watched              = "authority, 100,000 zones with control and page"
	audited              = "authority, audited"
	auditedMany          = "authority, audited, 10,000 zones"
	commanded            = "authority, given commands"
	commandedMany        = "authority, given commands, 10,000 zones"
	listing              = "authority, listing networks"
	listingMany          = "authority, listing networks, 10,000 zones"
	changed              = "authority, secondary"
	changedSmall         = "authority, secondary of a hundredth the records"
	changedKnot          = "Knot, secondary"
	fresh                = "authority direct, secondary"
	worn                 = "authority direct, secondary after 10,000 changes"
	members              = "authority, 10,000 members"
	membersKnot          = "Knot, 10,000 members"
	tiny                 = " of three records"
	updated              = "authority, updated"
	updatedKnot          = "Knot, updated"
	updatedBIND          = "BIND, updated"
	signing              = "authority, signing a fifth of the records"
	signingKnot          = "kzonesign, the same"
	signedUpdated        = "authority, signed and updated"
	signedUpdatedSmall   = "authority, signed and updated, a hundredth the records"
	directTCP            = "authority direct, TCP"
	knotTCP              = "Knot, TCP"
	guarded              = "authority direct, cookies and rate limit"
	guardedKnot          = "Knot, cookies and rate limit"
	directLimit          = "A fixed reply in batches"
	chainLimit           = "A chain stage without a lookup"
	baseline             = "baseline "
	signed               = "authority, signed"
	signedD              = "authority direct, signed"
	signedKnot           = "Knot, signed"
	usualDirect          = "authority direct, usual plugins"
	usualChain           = "authority, with errors and prometheus"
	usualACL             = "authority, with those and acl"
	usualCache           = "authority, with those and cache"
	usualSplit           = "authority, with those, and cache in forward's block"
	denying              = "authority, signed, missing names"
	denyingD             = "authority direct, signed, missing names"
	denyingKnot          = "Knot, signed, missing names"
	sending              = "authority, signed, sending transfers"
	sendingKnot          = "Knot, signed, sending transfers"
	restarted            = "authority, restarted"
	restartedStored      = "authority, restarted with storage"
	restartedSigned      = "authority, restarted with sign"
	restartedSignedSmall = "authority, restarted with sign, a fifth of the records"
)

var secondaryCounts = []int{1000, 10_000, 100_000}

func secondaries(count int) string { return fmt.Sprintf("authority, %d secondary zones", count) }

func corefile(stanza string) string { return ".:{PORT} {\nbind 127.0.0.1\n" + stanza + "\n}\n" }

// ours has "reload 0", as subjects share the zone file and only the one that edits it may reload.
func ours(name, options string, data dataset, alone func(*trial) error) subject {
	stanza := fmt.Sprintf("authority {DATA} %s {\nreload 0\n%s\n}", origin, options)
	if data.zones > 1 {
		stanza = "authority {\ndirectory {DATA}\nreload 0\n" + options + "\n}"
	}
	return subject{name: name, command: []string{*coredns, "-conf"}, config: corefile(stanza), data: data, alone: alone}
}

func ourSecondary(name, options string, data dataset, first, alone func(*trial) error) subject {
	var origins []string
	for i := range data.zones {
		origins = append(origins, data.zone(i).Origin)
	}
	s := ours(name, "", data, alone)
	s.first = first
	s.config = corefile("authority " + strings.Join(origins, " ") + " {\ntransfer from 127.0.0.1:{PRIMARY}\nstorage {DIR}/storage\n" + options + "\n}")
	return s
}

func ourUpdated(name, options string, data dataset, alone func(*trial) error) subject {
	s := ours(name, "storage {DIR}/storage\nupdate key * *\n"+options, data, alone)
	s.config = strings.Replace(s.config, "authority ", "tsig {\nsecret key. "+updateSecret+"\n}\nauthority ", 1)
	return s
}

// beside adds plugins to the subject's block.
func (s subject) beside(plugins string) subject {
	s.config = strings.Replace(s.config, "authority ", plugins+"authority ", 1)
	return s
}

const (
	observers = "errors\nprometheus 127.0.0.1:0\n"
	aclRules  = "acl {\nblock type ANY\nallow net 127.0.0.0/8 10.0.0.0/8\nblock\n}\n"
)

// usualSubjects have the plugins that real Corefiles have.
func usualSubjects(data dataset) []subject {
	split := ours(usualSplit, "", data, nil).beside(observers)
	split.config = origin + split.config[len("."):] + corefile(observers+"cache\nforward . 127.0.0.1:1") // which is never asked
	return []subject{
		ours(usualDirect, "direct", data, nil).beside(observers + aclRules + "cache\nloadbalance\nloop\n"),
		ours(usualChain, "", data, nil).beside(observers),
		ours(usualACL, "", data, nil).beside(observers + aclRules),
		ours(usualCache, "", data, nil).beside(observers + "cache\n"),
		split,
	}
}

func (s subject) with(flags func(turn int) []string) subject {
	s.flags = flags
	return s
}

func overTCP(int) []string { return []string{"-m", "tcp", "-c", "8"} }

const cookieSecret = "000102030405060708090a0b0c0d0e0f"

// withCookies sends a valid one in every other turn, as that exempts a query from the rate limit.
func withCookies(turn int) []string {
	if turn%2 == 1 {
		return []string{"-e"}
	}
	secrets, _ := cookie.Parse(cookieSecret) // it is well-formed
	valid, _ := secrets.Answer([]byte("a client"), netip.MustParseAddr("127.0.0.1"), time.Now())
	return []string{"-E", fmt.Sprintf("%d:%x", dns.EDNS0COOKIE, valid)}
}

func nothingMore(*trial) error { return nil }

// baselinesOf returns the same subjects with the binary of -baseline, or none without that flag.
func baselinesOf(subjects ...subject) (baselines []subject) {
	if *earlier == "" {
		return nil
	}
	for _, s := range subjects {
		s.name, s.command = baseline+s.name, []string{*earlier, "-conf"}
		baselines = append(baselines, s)
	}
	return baselines
}

func newSubjects() []subject {
	one, many := dataset{zones: 1, records: *records}, dataset{zones: 10_000, records: max(20, *records/200_000*20)}
	toSign, signedZone := dataset{zones: 1, records: *records / 5}, dataset{zones: 1, records: *records / 5, signed: true}
	knotd, named := []string{"knotd", "-c"}, []string{"named", "-f", "-4", "-n", "1", "-c"}
	subjects := []subject{
		ours(direct, "direct", one, nil),
		ours(chain, "", one, nil),
		ours(manyZones, "", many, nil),
	}
	subjects = append(subjects, baselinesOf(subjects...)...)
	subjects = append(subjects, usualSubjects(one)...)
	const indexes, stored = "inverse\ncompletion\n", "storage {DIR}/storage\n"
	missing := signedZone
	missing.missing = true
	subjects = append(subjects,
		subject{name: knot, command: knotd, config: knotConfig, data: one},
		subject{name: nsd, command: []string{"nsd", "-d", "-c"}, config: nsdConfig, data: one},
		subject{name: bind, command: named, config: bindConfig, data: one},
		subject{name: file, command: []string{*coredns, "-conf"}, config: corefile("file {DATA} " + origin + " {\nreload 0\n}"), data: one},
		ours(directTCP, "direct", one, nil).with(overTCP),
		subject{name: knotTCP, command: knotd, config: knotConfig, data: one, flags: overTCP},
		ours(guarded, "direct\ncookie_secret {DIR}/secret\nrate_limit 1000000", one, nil).with(withCookies),
		subject{name: guardedKnot, command: knotd, config: knotGuards + knotConfig, data: one, flags: withCookies},
		subject{name: directLimit, command: []string{*limit, "-conf"}, config: corefile("authority direct"), data: one},
		subject{name: chainLimit, command: []string{*limit, "-conf"}, config: corefile("authority"), data: one},
		ours(signed, "", signedZone, nil),
		ours(signedD, "direct", signedZone, nil),
		subject{name: signedKnot, command: knotd, config: knotConfig, data: signedZone},
		ours(denying, "", missing, nil),
		ours(denyingD, "direct", missing, nil),
		subject{name: denyingKnot, command: knotd, config: knotConfig, data: missing},
		ours(sending, "", signedZone, (*trial).transferOut).beside("transfer {\nto *\n}\n"),
		subject{name: sendingKnot, command: knotd, config: knotSender, data: signedZone, alone: (*trial).transferOut},
		ours(restarted, "", one, (*trial).restart),
		ours(restartedStored, stored, one, (*trial).restart),
		ours(restartedSigned, stored+"sign nsec3", one, (*trial).restart),
		ours(restartedSignedSmall, stored+"sign nsec3", toSign, (*trial).restart),
		ourSecondary(fresh, indexes+"direct", one, nil, nil),
		ourSecondary(worn, indexes+"direct", one, (*trial).wear, nil),
		ourSecondary(changed, indexes, one, nil, (*trial).oneChange),
		ourSecondary(changedSmall, indexes, dataset{zones: 1, records: *records / 100}, nil, (*trial).oneChange),
		subject{name: changedKnot, command: knotd, config: knotServer + knotSecondary, data: one, alone: (*trial).oneChange},
	)
	takingUpdates := ourUpdated(updated, "", one, (*trial).update)
	subjects = append(subjects, takingUpdates)
	subjects = append(subjects, baselinesOf(takingUpdates)...)
	subjects = append(subjects,
		subject{name: updatedKnot, command: knotd, config: knotServer + knotUpdated, data: one, alone: (*trial).update},
		subject{name: updatedBIND, command: named, config: bindServer + bindUpdated, data: one, alone: (*trial).update},
		ours(signing, "storage {DIR}/storage\nsign nsec3", toSign, nothingMore),
		subject{name: signingKnot, command: []string{"kzonesign", "-o", ".", origin, "-c"}, config: knotServer + knotSigner, data: toSign, ends: true},
		ourUpdated(signedUpdated, "sign nsec3", one, (*trial).oneUpdate),
		ourUpdated(signedUpdatedSmall, "sign nsec3", dataset{zones: 1, records: *records / 100}, (*trial).oneUpdate),
		ours(inverse, "inverse", one, (*trial).inverse),
		ours(completion, "completion", one, (*trial).completion),
		ours(inverseMany, "inverse", many, (*trial).inverse),
		ours(completionMany, "completion", many, (*trial).completion),
		ours(reloading, "reload 200ms", one, (*trial).reload),
		ours(reloadingD, "reload 200ms\ndirect", one, (*trial).reload),
		ours(reloadedMany, "", many, (*trial).reloadCorefile),
		ours(watched, operatorOptions, dataset{zones: 100_000, records: 20}, (*trial).lookAsOperator),
		ours(audited, auditedOptions+"direct", one, (*trial).audit),
		ours(auditedMany, auditedOptions+"direct", many, (*trial).audit),
		ours(commanded, commandedOptions, one, (*trial).giveCommands),
		ours(commandedMany, commandedOptions, many, (*trial).giveCommands),
		ours(listing, "inverse", one, (*trial).listNetworks),
		ours(listingMany, "inverse", many, (*trial).listNetworks),
		ours(large, "", dataset{zones: 1, records: 10 * *records}, nothingMore),
	)
	for _, s := range []subject{
		{name: members, command: []string{*coredns, "-conf"}, config: corefile("authority " + catalogName + " {\ntransfer from 127.0.0.1:{PRIMARY}\nstorage {DIR}/storage\ncatalog\n}")},
		{name: membersKnot, command: knotd, config: knotServer + knotCatalog},
	} {
		s.data, s.first, s.alone = many, (*trial).firstTransfers, nothingMore
		subjects = append(subjects, s)
		s.name, s.data.records = s.name+tiny, 0
		subjects = append(subjects, s)
	}
	for _, count := range secondaryCounts {
		subjects = append(subjects, ourSecondary(secondaries(count), "", dataset{zones: count}, (*trial).firstTransfers, nothingMore))
	}
	return subjects
}
