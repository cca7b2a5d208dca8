package listener

import (
	"fmt"
	"testing"
)

func TestEachTransportHasItsEndpoints(t *testing.T) {
	for address, want := range map[string]string{
		"dns://:53":               "[{udp [::]:53} {tcp [::]:53}]",
		"tls://0.0.0.0:853":       "[{tcp [::]:853}]",
		"quic://127.0.0.1:853":    "[{udp 127.0.0.1:853}]",
		"https3://[fe80::1%lo]:1": "[{udp [fe80::1]:1}]",
	} {
		if got := fmt.Sprint(endpointsOf(address)); got != want {
			t.Errorf("%s has %s", address, got)
		}
	}
}
