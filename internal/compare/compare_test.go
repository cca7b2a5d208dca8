package compare

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonetest"
)

// asked lists the questions as "NAME TYPE", with relative names and ? for the missing label.
func asked(t *testing.T, texts ...string) (questions []string) {
	var copies Copies
	for _, text := range texts {
		copies = append(copies, zonetest.Zone(t, "example.", text))
	}
	shorten := strings.NewReplacer(".example.", "", "example.", "@", missingLabel, "?").Replace
	for q := range copies.Questions() {
		questions = append(questions, shorten(strings.ToLower(q.Name.String()))+" "+record.TypeString(q.Type))
	}
	if copies.Count() != len(questions) {
		t.Errorf("the count is %d for %d questions", copies.Count(), len(questions))
	}
	slices.Sort(questions)
	return questions
}

func TestQuestions(t *testing.T) {
	const always = "@ SOA, @ A, @ DNSKEY, @ CDS, @ CDNSKEY, ? A, "
	long := strings.Repeat(strings.Repeat("x", 60)+".", 3) + strings.Repeat("x", 60)
	for name, c := range map[string]struct {
		zones []string
		want  string
	}{
		"a leaf":             {[]string{"a 1 A 192.0.2.1 | a 1 MX 0 ."}, "a A, a MX, a AAAA"},
		"an empty name":      {[]string{"a.b 1 TXT x"}, "a.b TXT, a.b A, b A, ?.b A"},
		"an alias":           {[]string{"a 1 CNAME b"}, "a CNAME, a A"},
		"a DNAME":            {[]string{"a 1 DNAME other."}, "a DNAME, a A, ?.a A"},
		"a wildcard":         {[]string{"*.w 1 MX 0 ."}, "w A, *.w MX, *.w A, ?.w MX, ?.w A, ?.?.w MX"},
		"a delegation":       {[]string{"k 1 NS other."}, "k NS, k DS, k A, ?.k A"},
		"glue":               {[]string{"k 1 NS n.k | n.k 1 A 192.0.2.1"}, "k NS, k DS, k A, ?.k A, n.k A, n.k AAAA"},
		"two copies":         {[]string{"a 1 TXT x | b 1 TXT x", "A 1 MX 0 . | c 1 TXT x"}, "a TXT, a MX, a A, b TXT, b A, c TXT, c A"},
		"proofs":             {[]string{"a 1 TXT x | a 1 NSEC @ TXT | " + strings.Repeat("0", 32) + " 1 NSEC3 1 0 0 - " + strings.Repeat("0", 32)}, "a TXT, a A"},
		"no room for a name": {[]string{long + " 1 DNAME other."}, long + " DNAME, " + long + " A, " + long[61:] + " A, ?." + long[61:] + " A, " + long[122:] + " A, ?." + long[122:] + " A, " + long[183:] + " A, ?." + long[183:] + " A"},
	} {
		want := strings.Split(always+c.want, ", ")
		slices.Sort(want)
		if got := asked(t, c.zones...); !slices.Equal(got, want) {
			t.Errorf("%s: got\n%q, want\n%q", name, got, want)
		}
	}
}

// exchange makes a question with its replies, which are written as for testkit.Reply or are empty for none.
func exchange(question, first, second string) (q wire.Question, replies [2]*dns.Msg) {
	query := testkit.Query(question)
	for i, text := range []string{first, second} {
		if text != "" {
			replies[i] = testkit.Reply(query, text)
		}
	}
	asked := query.Question[0]
	return wire.Question{Name: dnsname.MustParse(asked.Name), Type: asked.Qtype, Class: asked.Qclass}, replies
}

func TestJudge(t *testing.T) {
	const (
		www      = "www.example A"
		one, two = " | an $ 60 A 192.0.2.1", " | an $ 60 A 192.0.2.2"
		denial   = " | ns example. 60 SOA ns. admin. 1 1 1 1 60"
		apexNS   = " | ns example. 60 NS ns.example."
		soa      = "aa | an $ 60 SOA ns. admin. 1 1 1 1 60"
		kid      = "www.kid.example A"
		refers   = "NOERROR | ns kid.example. 60 NS ns.kid.example. | ns kid.example. 60 NS ns.example."
		glue     = " | ad ns.kid.example. 60 A 192.0.2.1"
		inward   = "aa | an $ 60 CNAME b.example."
		outward  = "aa | an $ 60 CNAME b.other."
		downward = "aa | an $ 60 CNAME b.kid.example."
		dname    = "aa | an d.example. 60 DNAME other."
		loop     = inward + " | an b.example. 60 CNAME www.example."
		growth   = "aa | an d.example. 60 DNAME d.d.example. | an $ 60 CNAME a.d.d.example. | an a.d.d.example. 60 CNAME a.d.d.d.example."
	)
	copies := Copies{zonetest.Zone(t, "example.", "kid 60 NS ns.kid")}
	for name, c := range map[string]struct {
		question, first, second string
		want                    Kind
	}{
		"order":                    {www, "aa" + one + two, "aa" + two + one, Same},
		"case of names":            {"example MX", "aa | an $ 60 MX 1 a.", "aa | an EXAMPLE. 60 MX 1 A.", Same},
		"a signature":              {www, "aa" + one, "aa" + one + " | an $ 60 RRSIG A 13 2 60 2 1 1 example. AAAA", Same},
		"optional sections":        {www, "aa" + one, "aa ra" + one + apexNS + glue, Same},
		"a denial's authority":     {www, "NXDOMAIN aa" + denial, "NXDOMAIN aa | ns example. 9 SOA ns. admin. 2 1 1 1 60" + apexNS, Same},
		"no data, without an SOA":  {www, "aa" + denial, "aa" + apexNS, Same},
		"optional glue":            {kid, refers + glue, refers + glue + " | ad ns.example. 60 A 192.0.2.1", Same},
		"a stop within the zone":   {www, inward + apexNS, inward + " | an b.example. 60 A 192.0.2.1", Same},
		"a referral after a CNAME": {www, downward, downward + " | ns kid.example. 60 NS ns.kid.example.", Same},
		"the code of a loop":       {www, loop, "SERVFAIL " + loop, Same},
		"a DNAME's endless chain":  {"a.d.example A", "SERVFAIL " + growth, growth + " | an a.d.d.d.example. 60 CNAME a.d.d.d.d.example.", Same},
		"a synthetic TTL":          {"a.d.example A", dname + " | an $ 60 CNAME a.other.", dname + " | an $ 0 CNAME a.other.", Same},

		"one reply":          {www, "aa" + one, "", Silence},
		"no reply":           {www, "", "", Silence},
		"both fail":          {www, "SERVFAIL", "SERVFAIL", Failure},
		"one refuses":        {kid, refers, "REFUSED", Rcode},
		"no name or no data": {www, "aa" + denial, "NXDOMAIN aa" + denial, Rcode},
		"a failing alias":    {www, outward, "SERVFAIL " + outward, Rcode},
		"missing glue":       {kid, refers + glue, refers, Referral},
		"other servers":      {kid, refers, "NOERROR | ns kid.example. 60 NS ns.example.", Referral},
		"no delegation":      {kid, refers, "NXDOMAIN aa" + denial, Referral},
		"a cache":            {www, "aa" + one, "ra" + one, AA},
		"other data":         {www, "aa" + one, "aa" + two, Records},
		"no data":            {www, "aa" + one, "aa" + denial, Records},
		"case of text":       {"example TXT", "aa | an $ 60 TXT a", "aa | an $ 60 TXT A", Records},
		"another target":     {www, inward, outward + " | an b.other. 60 A 192.0.2.1", Records},
		"data out of zone":   {www, outward + " | an b.other. 60 A 192.0.2.1", outward + " | an b.other. 60 A 192.0.2.2", Records},
		"an SOA's timers":    {"example SOA", soa, "aa | an $ 60 SOA ns. admin. 2 9 1 1 60", Records},
		"a key below":        {"a.example DNSKEY", "aa | an $ 60 DNSKEY 257 3 13 AAAA", "aa" + denial, Records},
		"a key at the apex":  {"example DNSKEY", "aa | an $ 60 DNSKEY 257 3 13 AAAA", "aa" + denial, Signing},
		"followed to data":   {www, outward, outward + " | an b.other. 60 A 192.0.2.1", Alias},
		"followed to none":   {www, outward + apexNS, "NXDOMAIN " + outward, Alias},
		"followed down":      {www, downward, downward + " | an b.kid.example. 60 CNAME c.other.", Alias},
		"a TTL":              {www, "aa" + one, "aa | an $ 61 A 192.0.2.1", TTL},
		"the TTL of glue":    {kid, refers + glue, refers + " | ad ns.kid.example. 61 A 192.0.2.1", TTL},
		"a serial":           {"example SOA", soa, "aa | an $ 60 SOA ns. admin. 2 1 1 1 60", Serial},
	} {
		q, replies := exchange(c.question, c.first, c.second)
		got := copies.Judge(q, replies, nil)
		if reversed := copies.Judge(q, [...]*dns.Msg{replies[1], replies[0]}, nil); got != c.want || reversed != c.want {
			t.Errorf("%s: got %q, and %q the other way round; want %q", name, got, reversed, c.want)
		}
	}

	// A kind that is ignored hides no other.
	q, replies := exchange("example SOA", soa, "NOERROR | an $ 61 SOA ns. admin. 2 1 1 1 60")
	var met []Kind
	for range 4 {
		met = append(met, copies.Judge(q, replies, met))
	}
	if !slices.Equal(met, []Kind{AA, TTL, Serial, Same}) {
		t.Errorf("got %q", met)
	}
}

func TestServes(t *testing.T) {
	const soa = " | an $ 60 SOA ns. admin. 1 1 1 1 60"
	for text, want := range map[string]bool{
		"aa" + soa: true, "ra" + soa: false, "REFUSED": false, "aa | ns . 60 SOA ns. admin. 1 1 1 1 60": false,
		"aa | an $ 60 CNAME other. | an other. 60 SOA ns. admin. 1 1 1 1 60": false,
	} {
		if q, replies := exchange("example SOA", text, ""); Serves(q.Name, replies[0]) != want {
			t.Errorf("%s: want %t", text, want)
		}
	}
}

func TestTheTallyIsTheSameInAnyOrder(t *testing.T) {
	const many = "aa | an $ 1 TXT e | an $ 1 TXT d | an $ 1 TXT c | an $ 1 TXT b | an $ 1 TXT \\027"
	want := []string{
		"silence", "z. A", "REFUSED", "no reply",
		"records", "a. TXT", `NOERROR aa | a. 1 IN TXT "\027" | a. 1 IN TXT "b" | a. 1 IN TXT "c" | and 1 more`, "NOERROR aa",
	}
	var first []Group
	for seed := range uint64(10) {
		var tally Tally
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(5) {
			q, replies := exchange("abcde"[i:i+1]+" TXT", many, "aa | an $ 1 TXT e")
			tally.Add(Records, q, replies)
		}
		q, replies := exchange("z A", "REFUSED", "")
		tally.Add(Silence, q, replies)
		if first == nil {
			first = tally.Groups()
		} else if !reflect.DeepEqual(tally.Groups(), first) {
			t.Errorf("got %v and %v", first, tally.Groups())
		}
	}
	var got []string
	for _, group := range first {
		e := group.Examples[0]
		got = append(got, string(group.Kind), e.Name+" "+e.Type, e.Replies[0].String(), e.Replies[1].String())
	}
	if !slices.Equal(got, want) || first[1].Count != 5 || len(first[1].Examples) != 3 {
		t.Errorf("got %q from %v", got, first)
	}
}
