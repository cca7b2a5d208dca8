package audit

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// estate has the records of each zone, which " | " may part, beside an SOA. A zone without NS records gets two outside.
type estate map[string]string

func (e estate) entries(t testing.TB, policy *zonedb.Policy, dialect zone.Dialect) (entries []*zonedb.Entry) {
	t.Helper()
	for origin, text := range e {
		text = "$TTL 300\n@ SOA ns.other. admin.other. 1 1 1 1 1\n" + strings.ReplaceAll(text, " | ", "\n") + "\n"
		if !strings.Contains(text, "@ NS") {
			text += "@ IN NS ns.other.\n@ NS ns2.other.\n"
		}
		result := masterfile.Read(strings.NewReader(text), origin, dnsname.MustParse(origin), masterfile.Options{Dialect: dialect})
		if !result.Flawless() {
			t.Fatal(result.Messages)
		}
		for _, z := range result.Zones {
			entries = append(entries, policy.NewEntry(origin, zone.NewVersion(z), index.Set{}))
		}
	}
	return entries
}

func (e estate) db(t testing.TB) *zonedb.DB {
	t.Helper()
	return zonedb.New(nil).With(e.entries(t, new(zonedb.Policy), zone.RFC1034)...)
}

// summary has "KIND OWNER TYPE" for each finding, sorted.
func summary(findings []Finding) (lines []string) {
	for _, f := range Merge(findings) {
		lines = append(lines, fmt.Sprint(f.Kind, " ", f.Record.Owner, " ", record.TypeString(f.Record.Type)))
	}
	slices.Sort(lines)
	return lines
}

func expectFindings(t *testing.T, what string, findings []Finding, want string) {
	t.Helper()
	if got := strings.Join(summary(findings), " | "); got != want {
		t.Errorf("%s\n got %s\nwant %s", what, got, want)
	}
}

func TestEachTypeThatNamesAHostOrAMailboxIsChecked(t *testing.T) {
	const hosts, aliasesToo, names = "missing no-address", "missing no-address alias", "missing"
	checked := map[uint16]bool{}
	for data, want := range map[string]string{
		"NS %": aliasesToo, "MX 1 %": aliasesToo, "SRV 1 1 1 %": aliasesToo, "MD %": aliasesToo, "MF %": aliasesToo, "MB %": aliasesToo,
		"AFSDB 1 %": hosts, "KX 1 %": hosts, "SVCB 1 %": hosts, "HTTPS 1 %": hosts, "IPSECKEY 1 3 2 % AQID": hosts,
		"AMTRELAY 1 0 3 %": hosts, "HIP 2 AB AQID host %": hosts, "DSYNC CDS NOTIFY 53 %": hosts, `TXT "v=spf1 a:%.example/24"`: hosts,
		"CNAME %": names, "DNAME %": names, "PTR %": names, "MG %": names, "MR %": names, "MINFO % host": names, "MINFO host %": names,
		"RP nobody %": names, "RT 1 %": names, "NSAP-PTR %": names, `NAPTR 1 1 "" "" "" %`: names, "LP 1 %": names,
		"TALINK . %": names, "A6 64 ::1 %": names, "HTTPS 0 %": names, "PX 1 % %": "",
	} {
		var got []string
		for _, target := range []string{"host", "nothing", "text", "alias"} {
			e := estate{"example": "host A 192.0.2.1 | text TXT x | alias CNAME host | x " + strings.ReplaceAll(data, "%", target)}
			for _, f := range OfFiles(e.db(t)).Audit(Note) {
				got = append(got, string(f.Kind))
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %s, want %s", data, got, want)
		}
		rtype, _ := record.ParseType([]byte(strings.Fields(data)[0]))
		checked[rtype] = true
	}
	// A new type that has a name in a fixed place needs a row above, and one in needs.
	for rtype := range uint16(300) {
		_, count := record.Record{Type: rtype, Class: dns.ClassINET}.NameLayout()
		isOfSigning := slices.Contains([]uint16{dns.TypeSIG, dns.TypeRRSIG, dns.TypeNXT, dns.TypeNSEC}, rtype)
		if count > 0 && !checked[rtype] && !isOfSigning && rtype != dns.TypeSOA {
			t.Errorf("the type %s is not checked", record.TypeString(rtype))
		}
	}
}

func chainOf(length int) (text string) {
	for i := range length {
		text += fmt.Sprintf("c%d CNAME c%d | ", i, i+1)
	}
	return text + fmt.Sprintf("c%d A 192.0.2.1", length)
}

func TestTargetsWithinAZone(t *testing.T) {
	for text, want := range map[string]string{
		"a CNAME b | b CNAME c":                    "missing a.example. CNAME | missing b.example. CNAME",
		"a CNAME b | x.b TXT x":                    "missing a.example. CNAME",
		"a DNAME b | p PTR b | x.b TXT x":          "",
		"a CNAME x.y.w | *.w TXT x":                "",
		"a CNAME x.y.w | *.w TXT x | y.w TXT x":    "missing a.example. CNAME",
		"a MX 1 x.w | *.w CNAME h | h A 192.0.2.1": "alias a.example. MX",
		"a MX 1 h.d | d DNAME @ | h A 192.0.2.1":   "alias a.example. MX",
		"a CNAME h.d | d DNAME @ | h A 192.0.2.1":  "",
		"a MX 1 b | b CNAME far.other.":            "alias a.example. MX",
		"a MX 1 h.kid | kid NS ns.other.":          "",
		"a MX 0 . | b SRV 0 0 0 . | c HTTPS 1 .":   "",
		"a MX 1 h | h AAAA 2001:db8::1":            "",
		"_acme-challenge CNAME token":              "",
		"_acme-challenge CNAME _acme-challenge":    "loop _acme-challenge.example. CNAME",
		"a CNAME b | b CNAME a | c KX 1 a":         "loop a.example. CNAME | loop b.example. CNAME | loop c.example. KX",
		"* CNAME nothing":                          "loop *.example. CNAME",
		"a DNAME b | b DNAME a":                    "loop a.example. DNAME | loop b.example. DNAME",
		"a DNAME x.a":                              "loop a.example. DNAME",
		chainOf(16):                                "",
		chainOf(17):                                "loop c0.example. CNAME",
		"a MG b | b MR c | c MG a | c MG d | in MG a | d MB h | h A 192.0.2.1": "loop a.example. MG | loop b.example. MR | loop c.example. MG",
		"a MG a | a MG x | x MG b | b MG c | c CNAME b":                        "loop a.example. MG | loop b.example. MG",
		"a MG b | a MG c | b MG d | c MG d | d TXT x":                          "",

		`a TXT "v=spf1 inc" "lude:p.example -all" | p TXT other`:                                                           "missing a.example. TXT",
		`a TXT "V=SPF1 ~MX:p.example ?include:p.example" | p TXT "v=spf1 -all"`:                                            "missing a.example. TXT",
		`a SPF "v=spf1 redirect=no.example"`:                                                                               "missing a.example. SPF",
		`a TXT "v=spf1 redirect=no.example -all a:no.example"`:                                                             "",
		`a TXT "v=spf1 a mx/24 exists:no.example a:%{i}.example ip6:2001:db8::"`:                                           "",
		`a TXT "v=spf1 include:b.example" | b TXT "v=spf1 redirect=a.example" | b MG c | c TXT "v=spf1 include:b.example"`: "loop a.example. TXT | loop b.example. TXT",
		`a TXT "v=spf10 a:no.example"`:                                                                                     "",
		"d DNAME other. | x.d TXT x":                                                                                       "hidden x.d.example. TXT",
		"; no @ NS":                                                                                                        "no-server example. SOA",
		`a TXT "not v=spf1 a:no.example"`:                                                                                  "",

		"@ CH SOA @ @ 1 1 1 1 1 | @ CH NS @ | @ CH NS no | h CH A net 1": "missing example. NS",
		"@ NS ns.other.": "one-server example. NS",
	} {
		expectFindings(t, text, OfFiles(estate{"example": text}.db(t)).Audit(Note), want)
	}
}

func TestAnAliasOf1983IsFollowedOnlyForWhatItsNameLacks(t *testing.T) {
	e := estate{"example": "a MD b.example | b CNAME h.example | b A 192.0.2.2 | c MF d.example | d CNAME h.example | d TXT x | h A 192.0.2.1"}
	db := zonedb.New(nil).With(e.entries(t, new(zonedb.Policy), zone.RFC882)...)
	expectFindings(t, "rfc882", OfFiles(db).Audit(Fault), "alias c.example. MF")
}

func TestParentsAndChildren(t *testing.T) {
	const child = "@ NS ns | @ NS ns.other. | ns A 192.0.2.1"
	const cut = "kid NS NS.kid | kid NS ns.other. | ns.kid A 192.0.2.1"
	ds := " | kid DS 1 13 2 " + strings.Repeat("ab", 32)
	for _, c := range []struct{ parent, child, want string }{
		{cut, child, ""},
		{cut + ds, child, ""}, // a server may sign it
		{"", child, "undelegated kid.example. SOA"},
		{"www.kid A 192.0.2.2 | sub.kid NS ns.other.", child,
			"hidden sub.kid.example. NS | hidden www.kid.example. A | undelegated kid.example. SOA"},
		{cut + " | kid MX 1 gone | www.kid A 192.0.2.2 | ns.kid TXT x", child,
			"hidden kid.example. MX | hidden ns.kid.example. TXT | hidden www.kid.example. A"},
		{cut + " | sibling NS b.kid | b.kid A 192.0.2.2", child + " | b A 192.0.2.2", ""},
		{cut + " | kid NS extra.other.", child, "ns-differs kid.example. NS"},
		{cut, child + " | @ NS extra.other.", "ns-differs kid.example. NS"},
		{cut + " | ns.kid A 192.0.2.2", child, "glue-differs ns.kid.example. A"},
		{cut, child + " | ns AAAA 2001:db8::1", "glue-differs ns.kid.example. AAAA"},
		{"kid NS ns.kid | kid NS ns.other.", child, "no-glue kid.example. NS"},
		{cut, "@ NS ns | @ NS ns.other.", "missing kid.example. NS | missing kid.example. NS"},
	} {
		expectFindings(t, fmt.Sprint(c), OfFiles(estate{"example": c.parent, "kid.example": c.child}.db(t)).Audit(Note), c.want)
	}
	expectFindings(t, "a zone between", OfFiles(estate{"example": cut, "a.kid.example": ""}.db(t)).Audit(Note), "")

	unsigned := OfFiles(estate{"example": cut + ds, "kid.example": child}.db(t))
	unsigned.Blocks[0].MaySign = func(*zonedb.Entry) bool { return false }
	expectFindings(t, "unsigned", unsigned.Audit(Note), "ds-differs kid.example. DS")

	overlapping := estate{"example": cut + " | x.kid TXT x | far NS ns.other. | x.far TXT x | a CNAME no | d DNAME other. | x.d TXT x", "kid.example": child, "b.example": ""}
	expectFindings(t, "overlaps", OfFiles(overlapping.db(t)).Overlaps(), "hidden x.kid.example. TXT | undelegated b.example. SOA")
}

func TestAddressesAndPointers(t *testing.T) {
	const v6 = "1.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0"
	e := estate{
		"example": "a A 192.0.2.1 | a AAAA 2001:db8::1 | same A 192.0.2.1 | b A 192.0.2.2 | b AAAA 2001:db8::2 | www CNAME a | " +
			"* A 192.0.2.77 | far A 198.51.100.1 | c A 192.0.2.130 | d A 192.0.2.131",
		"2.0.192.in-addr.arpa": "1 PTR a.example. | 3 PTR a.example. | 4 PTR www.example. | 5 PTR far.other. | 77 PTR any.example. | " +
			"$GENERATE 129-133 $ CNAME $.128/25 | 128/25 NS ns.other. | 128/25 NS ns2.other. | @ PTR a.example. | " +
			"0 PTR a.example. | 0 A 255.255.255.0",
		"128/25.2.0.192.in-addr.arpa": "130 PTR c.example. | 132 PTR c.example.",
		"8.b.d.0.1.0.0.2.ip6.arpa":    v6 + " PTR a.example. | f" + v6[1:] + " PTR a.example.",
	}
	expectFindings(t, "notes", OfFiles(e.db(t)).Audit(Note), "alias 4.2.0.192.in-addr.arpa. PTR | "+
		"no-ptr b.example. A | no-ptr b.example. AAAA | no-ptr d.example. A | "+
		"stale-ptr 132.128/25.2.0.192.in-addr.arpa. PTR | stale-ptr 3.2.0.192.in-addr.arpa. PTR | "+
		"stale-ptr f"+v6[1:]+".8.b.d.0.1.0.0.2.ip6.arpa. PTR")
	expectFindings(t, "a root zone is no reverse zone",
		OfFiles(estate{".": "a A 192.0.2.1 | ns.other A 192.0.2.1 | ns2.other A 192.0.2.1 | 10.in-addr.arpa NS ns.other. | 10.in-addr.arpa NS ns2.other.",
			"10.in-addr.arpa": ""}.db(t)).Audit(Note), "")
}

func TestWhatCannotBeSeenIsNotJudged(t *testing.T) {
	names := func(texts ...string) (all []dnsname.Name) {
		for _, text := range texts {
			all = append(all, dnsname.MustParse(text))
		}
		return all
	}
	policy := new(zonedb.Policy)
	db := estate{"example": "a CNAME x.down. | b CNAME x.falls. | c CNAME x.shared. | d CNAME x.far. | e CNAME x.second. | f CNAME x.third.", "shared": ""}.db(t).
		With(policy.EmptyEntry(dnsname.MustParse("down"), ""), policy.EmptyEntry(dnsname.MustParse("kid.example"), "")).
		With(estate{"falls": "text TXT x | a MX 1 text", "kid.falls": "", "kid.down": ""}.entries(t, &zonedb.Policy{FallsUnder: names(".")}, zone.RFC1034)...)
	view := OfFiles(db)
	view.Blocks[0].Receives, view.Blocks[0].Unseen = names("example", "down", "falls", "shared"), names("shared")
	second, third := view.Blocks[0], view.Blocks[0]
	second.DB, second.Receives = estate{"second": "", "example": "replaced CNAME nothing"}.db(t), names("second", "example")
	third.DB, third.Receives, third.IsElsewhere = estate{"third": "unaudited CNAME nothing"}.db(t), names("third"), true
	view.Blocks = append(view.Blocks, second, third)
	findings := slices.DeleteFunc(view.Audit(Information), func(f Finding) bool { return f.Target.Within(dnsname.MustParse("other")) })
	expectFindings(t, "blocks", findings, "missing e.example. CNAME | missing f.example. CNAME | no-address a.falls. MX | outside d.example. CNAME")
}

func TestFindingsAreTheSameAcrossVersionsAndAreMergedAcrossViews(t *testing.T) {
	in := func(view, text string) []Finding {
		v := OfFiles(estate{"example": text}.db(t))
		v.Name = view
		return v.Audit(Fault)
	}
	before, after := in("", "a MX 1 x | b CNAME x"), in("", "A 5 MX 2 X | c CNAME x")
	expectFindings(t, "caused", Without(after, before), "missing c.example. CNAME")
	expectFindings(t, "mended", Without(before, after), "missing b.example. CNAME")

	var got []string
	const both = "a CNAME x | b CNAME x"
	for _, f := range Merge(slices.Concat(in("inner", both), in("outer", both), in("inner", both), in("", "a CNAME x"))) {
		got = append(got, f.Record.Owner.String()+f.View)
	}
	testkit.Contains(t, fmt.Sprint(got), "[a.example. b.example.inner b.example.outer]")
}
