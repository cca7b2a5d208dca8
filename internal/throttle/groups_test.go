package throttle

import (
	"fmt"
	"testing"
)

func TestAGroupNamesItsFirstMembersAndTellsOfItsEnd(t *testing.T) {
	var g Groups[int]
	for i, step := range []struct {
		member  int
		causes  []string
		want    string
		isNamed bool
	}{
		{1, []string{"a"}, "{[a] [] []}", true},
		{1, []string{"a"}, "{[] [] []}", true},
		{2, []string{"a"}, "{[a] [] []}", true},
		{3, []string{"a"}, "{[a] [] []}", true},
		{4, []string{"a"}, "{[] [a] []}", false},
		{5, []string{"a", "b"}, "{[b] [] []}", true},
		{5, []string{"a"}, "{[] [] []}", false},
		{1, nil, "{[] [] []}", false},
		{1, []string{"a"}, "{[] [] []}", false},
		{1, nil, "{[] [] []}", false},
		{2, nil, "{[] [] []}", false},
		{3, nil, "{[] [] []}", false},
		{4, nil, "{[] [] []}", false},
		{5, nil, "{[] [] [{a 5}]}", false},
		{5, []string{"a"}, "{[a] [] []}", true},
	} {
		got := fmt.Sprint(g.Set(step.member, step.causes...))
		if got != step.want || g.IsNamed(step.member) != step.isNamed {
			t.Errorf("step %d: got %s, and named is %t", i, got, g.IsNamed(step.member))
		}
	}
}
