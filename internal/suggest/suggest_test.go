package suggest

import "testing"

func TestClosest(t *testing.T) {
	known := []string{"key", "reload", "reverse", "sign", "storage", "rate_limit"}
	for typed, want := range map[string]string{
		"relaod": "reload", "RELOAD": "reload", "storgae": "storage", "stroge": "storage", "sing": "sign", "keys": "key",
		"ratelimit": "rate_limit", "rate-limit": "rate_limit", "forward": "", "to": "", "tls": "", "": "",
	} {
		if got := Closest(typed, known); got != want {
			t.Errorf("%q gives %q, want %q", typed, got, want)
		}
	}
}
