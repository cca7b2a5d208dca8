package corefile

import (
	"strings"
	"testing"
)

func TestTheKeysThatAViewNames(t *testing.T) {
	const key = "metadata('authority/key')"
	for expression, want := range map[string]string{
		key + " == 'a.'":                                  "a.",
		"'A' != " + key:                                   "A",
		`metadata("authority/key")=='a.'`:                 "a.",
		key + " not in ['a.', '', 'b']":                   "a. b",
		key + " == 'a.' || name() == 'b.'":                "a.",
		key + " == 'a.'\nexpr !(" + key + " in ['b.'])":   "a. b.",
		key + " == ''":                                    "",
		key + " endsWith '.lab.'":                         "",
		key + " == 'a.' && metadata('view/name') == 'in'": "a.",
		key + " == (":                                     "",
	} {
		b := blockOf(t, "view in {\nexpr "+expression+"\n}")
		if got := strings.Join(b.KeysOfView(), " "); got != want || !b.HasViewByKey() {
			t.Errorf("%s names %q, want %q; it goes by a key: %t", expression, got, want, b.HasViewByKey())
		}
	}
	if blockOf(t, "view in {\nexpr true\n}\nlog . {/authority/key}").HasViewByKey() {
		t.Error("a view goes by what the log plugin reads")
	}
}
