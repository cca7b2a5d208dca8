package authority

import (
	"errors"
	"fmt"
	"runtime"
	"testing"
	"weak"

	"github.com/coredns/caddy"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestDirectRefusesAPluginThatItDoesNotKnow(t *testing.T) {
	addDirective()
	corefile := "ARPA:0 {\nauthority examples/zones/arpa.zone {\ndirect\n}\nstranger\n}"
	_, err := caddy.Start(caddy.CaddyfileInput{Contents: []byte(corefile), Filepath: "Corefile", ServerTypeName: "dns"})
	testkit.Contains(t, fmt.Sprint(err), `without the plugin "stranger" (Corefile:5)`)
}

func TestAReloadLetsGoOfTheOldZones(t *testing.T) {
	addDirective()
	corefile := caddy.CaddyfileInput{Contents: []byte("ARPA:0 {\nauthority examples/zones/arpa.zone\n}"), ServerTypeName: "dns"}
	first, err := caddy.Start(corefile)
	testkit.Check(t, err)
	old := weak.Make(process.Console().Blocks[0].DB.Load().At(dnsname.MustParse("ARPA")).Zone)
	corefile.Contents = []byte("ISI.ARPA:0 {\nauthority examples/zones/isi.arpa.zone\n}")
	second, err := first.Restart(corefile)
	testkit.Check(t, err)
	testkit.Eventually(t, "the old zone is collected", func() bool { runtime.GC(); return old.Value() == nil })
	runtime.KeepAlive(first) // as CoreDNS's main does
	testkit.Check(t, errors.Join(append(second.ShutdownCallbacks(), second.Stop())...))
}
