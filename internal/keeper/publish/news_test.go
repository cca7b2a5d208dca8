package publish

import (
	"reflect"
	"slices"
	"testing"

	"github.com/authority/authority/internal/dnsname"
)

func TestJoinLeavesOnePieceOfNewsForEachOutput(t *testing.T) {
	first, second, third := entry(t, "example"), entry(t, "example"), entry(t, "example")
	a, b := []dnsname.Name{dnsname.MustParse("a.example")}, []dnsname.Name{dnsname.MustParse("b.example")}
	named, whole, brief := new(Output), new(Output), new(Output)
	got := Join([]News{
		{named, first, second, a, true},
		{brief, nil, first, nil, true},
		{whole, first, second, a, false},
		{named, second, third, b, false},
		{whole, second, third, nil, false},
		{brief, first, nil, nil, false},
	})
	want := []News{{named, first, third, slices.Concat(a, b), true}, {whole, first, third, nil, false}}
	isSame := func(x, y News) bool {
		return x.output == y.output && x.Old == y.Old && x.Next == y.Next && x.IsNew == y.IsNew && reflect.DeepEqual(x.Names, y.Names)
	}
	if !slices.EqualFunc(got, want, isSame) {
		t.Errorf("got %v, want %v", got, want)
	}
}
