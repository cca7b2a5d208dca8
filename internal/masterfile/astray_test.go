package masterfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

const (
	www     = "www A 192.0.2.1\n"
	soaData = " 300 SOA ns.other. admin.other. 1 2 3 4 60\n"
)

func TestRecordsThatLandWhereTheyCannotBeMeant(t *testing.T) {
	const (
		noDot = "the origin lacks its final dot, so the records that follow get the zone's name added once more; write "
		twice = "the zone would be empty, as names such as %s.example.com. have the origin twice; end them with a dot"
		away  = "the zone example.com. would be empty, as names such as %s lie outside it; correct the origin or the names"
	)
	for _, c := range []struct {
		text, want string
		// isSalvaged is set if the file plugin starts with the file.
		isSalvaged bool
	}{
		{"$ORIGIN example.com\n" + head + www, "db:1: " + noDot + "example.com.", false},
		{"$ORIGIN EXAMPLE.com\nexample.com." + soaData + " NS ns.other.\n" + www, "db:1: " + noDot + "EXAMPLE.com.", true},
		{head + www + "$ORIGIN a.example.com\n" + www + "$ORIGIN b\n" + www, "db:5: " + noDot + "a.example.com.", true},
		{head + www + "$ORIGIN sub\n$ORIGIN example.com\n" + www, "db:6: " + noDot + "example.com.", true},
		{head + "$INCLUDE hosts example.com\n" + www, "db:4: " + noDot + "example.com.", true},
		{head + "$ORIGIN example.com\n$GENERATE 1-9 h$ A 192.0.2.$", "db:4: " + noDot + "example.com.", true},
		{"example.com" + soaData + "example.com NS ns.other.\n", "db:2: " + fmt.Sprintf(twice, "example.com"), false},
		{head + "www.example.com A 192.0.2.1\n", "db:4: " + fmt.Sprintf(twice, "www.example.com"), true},
		{"$ORIGIN .\n" + head + www, "db:1: " + fmt.Sprintf(away, "."), false},
		{head + "$ORIGIN example.net.\n" + www, "db:4: " + fmt.Sprintf(away, "www.example.net."), true},
		{"@" + soaData + "example.net. NS ns.other.\n", "db:2: " + fmt.Sprintf(away, "example.net."), true},
		{"@" + soaData + " NS ns\nns.example.net. A 192.0.2.53\n", "db:3: " + fmt.Sprintf(away, "ns.example.net."), true},
	} {
		result := load(t, testkit.Files{"db": c.text, "hosts": www}, Options{})
		if got := fmt.Sprint(result.Err()); got != c.want || result.Zones != nil {
			t.Errorf("%q gives %s\nwant %s", c.text, got, c.want)
		}
		if _, ok := Salvage("db", origin, Options{}); ok != c.isSalvaged {
			t.Errorf("the salvage of %q gives %t", c.text, ok)
		}
	}
}

func TestOriginsThatMayBeMeant(t *testing.T) {
	const atWWW = "www 300 IN A 192.0.2.1"
	for text, want := range map[string]string{
		head + "$ORIGIN a\n" + www:                                                         "www.a 300 IN A 192.0.2.1",
		head + "$ORIGIN .\n$ORIGIN example.com\n" + www:                                    atWWW,
		head + "$ORIGIN example.com\n$ORIGIN example.com.\n" + www:                         atWWW,
		head + "$INCLUDE empty example.com\n" + www:                                        atWWW,
		head + "$ORIGIN example.com.example.com.\nwww.example.com. A 192.0.2.1":            atWWW,
		head + www + "$ORIGIN example.net.\n" + www:                                        atWWW,
		head + "a.example.com.example.com. TXT x":                                          `a.example.com 300 IN TXT "x"`,
		"$ORIGIN example.com\n@" + soaData + " NS ns.other.\nwww.example.com. A 192.0.2.1": atWWW,
	} {
		expectRecords(t, load(t, testkit.Files{"db": text, "empty": ""}, Options{}), want)
	}
	for _, parked := range []string{head, head + "localhost. A 127.0.0.1", head + "$ORIGIN other.\nns A 192.0.2.1",
		"@" + soaData + "$ORIGIN other.\nns A 192.0.2.1\nexample.com. NS ns.other."} {
		testkit.Check(t, load(t, testkit.Files{"db": parked}, Options{}).Err())
	}
}

func TestAZoneOfOneLabelMayHaveASubdomainOfItsName(t *testing.T) {
	read := func(text string) error {
		return Read(strings.NewReader(text), "db", dnsname.MustParse("lab"), Options{}).Err()
	}
	testkit.Check(t, read(head+www+"$ORIGIN lab\n"+www))
	testkit.Contains(t, fmt.Sprint(read("$ORIGIN lab\n"+head+www)), "db:1: the origin lacks its final dot")
}

func TestAnOriginWithoutItsDotFailsWhenTheZoneIsNotNamedEither(t *testing.T) {
	err := Read(strings.NewReader("$ORIGIN example.com\n"+head+www), "db", nil, Options{}).Err()
	testkit.Contains(t, fmt.Sprint(err), "db:1: the origin lacks its final dot")
	err = Read(strings.NewReader("$ORIGIN sub\nexample.com."+soaData+www), "db", nil, Options{}).Err()
	testkit.Contains(t, fmt.Sprint(err), "db:1: this origin has no final dot", "name the origin")
}
