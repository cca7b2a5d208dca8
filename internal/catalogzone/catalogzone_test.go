package catalogzone

import (
	"fmt"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

func TestWhatIsBuiltParses(t *testing.T) {
	z := Build(dnsname.MustParse("catalog"), 7, []dnsname.Name{dnsname.MustParse("Example")})
	members, err := Parse(z)
	testkit.Check(t, err)
	if len(members) != 1 || members[0].Origin.String() != "example." || len(members[0].Label) != labelLen {
		t.Errorf("got %v", members)
	}
	if got := fmt.Sprint(z.Serial(), MembersOf(z)); got != "7 [example.]" {
		t.Errorf("got %s", got)
	}
}

func TestAMemberMayNameItsNextOwner(t *testing.T) {
	const text = "@ 0 NS invalid. | a.zones 0 PTR example. | coo.a.zones 0 PTR next."
	members, err := Parse(zonetest.Zone(t, "catalog", text+` | version 0 TXT "2"`))
	if err != nil || members[0].MovesTo.String() != "next." {
		t.Errorf("got %v and %v", members, err)
	}
	if _, err := Parse(zonetest.Zone(t, "catalog", text)); err == nil {
		t.Error("a zone without a version is taken")
	}
}
