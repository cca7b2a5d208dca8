package test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestFallthroughPassesOnNamesThatHoldNothing(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + "*.apps A 192.0.2.1\nwww CNAME public\n", "full": head + "@ TXT here\n"}
	for _, direct := range []string{"", "direct"} {
		s := start(t, ".:{PORT} {\nauthority db example {\nfallthrough\n"+direct+"\n}\nauthority full full {\nfallthrough\n}\nforward . "+startForwarder(t)+"\n}", zones)
		for _, name := range []string{"example", "apps.example", "public.example", "www.example"} {
			contains(t, s.says(name+" A"), "A 10.7.7.7")
		}
		s.expect("example NS", "NOERROR aa | an example. 300 NS ns.other.")
		s.expect("x.apps.example TXT", "NOERROR aa | "+denial("example."))
		s.expect("full A", "NOERROR aa | "+denial("full."))
	}
}

func TestAFileFallsThroughToADirectoryOrASecondary(t *testing.T) {
	t.Parallel()
	const beneath = head + "a A 192.0.2.2\nb A 192.0.2.2\nb.sub A 192.0.2.2\nup CNAME a\n"
	primary := preparePrimary(t, beneath).run()
	for _, stanza := range []string{"directory zones", "transfer from " + primary.address} {
		s := start(t, "example:{PORT} {\nauthority {\n"+stanza+"\ninverse\n}\nauthority over example sub.example {\nfallthrough\n}\n}",
			files{"over": head + "a A 192.0.2.1\ndown CNAME b\n", "zones/db.example": beneath})
		s.await("b.example A", "192.0.2.2")
		s.expect("a.example A", "NOERROR aa | an a.example. 300 A 192.0.2.1")
		s.expect("b.sub.example A", "NOERROR aa | an b.sub.example. 300 A 192.0.2.2")
		s.expect("down.example A", "NOERROR aa | an down.example. 300 CNAME b.example. | an b.example. 300 A 192.0.2.2")
		s.expect("up.example A", "NOERROR aa | an up.example. 300 CNAME a.example. | an a.example. 300 A 192.0.2.1")
		s.expect("c.example A", "NXDOMAIN aa | "+denial("example."))
		expectNames(t, s.inverse("A 192.0.2.2"), "b.example.", "b.sub.example.")
	}
}

func TestADirectoryServesAPartOfAZoneAbove(t *testing.T) {
	t.Parallel()
	zones := files{"zones/db.example": head + "h.lab A 192.0.2.1\nh.shop A 192.0.2.1\nh A 192.0.2.1\n"}
	contains(t, start(t, "lab.example:{PORT} {\nauthority {\ndirectory zones\n}\n}", zones).says("h.lab.example A"), "192.0.2.1")
	s := start(t, ".:{PORT} {\ntransfer {\nto *\n}\nauthority lab.example {\ndirectory zones\ninverse\n}\nauthority shop.example {\ndirectory zones\n}\n}", zones)
	contains(t, s.says("h.lab.example A")+s.says("h.shop.example A"), "h.lab.example. 300 A", "h.shop.example. 300 A")
	s.expect("h.example A", "REFUSED")
	s.tcp().expect("example AXFR", "REFUSED")
	expectNames(t, s.inverse("A 192.0.2.1"), "h.lab.example.")
}

func TestAConfigMapItemInAFolderIsFound(t *testing.T) {
	t.Parallel()
	s := prepare(t, ".:{PORT} {\nauthority {\ndirectory map\nreload 50ms\n}\n}", files{"outside/db.outside": head})
	mount := func(version int) {
		dir := fmt.Sprint("..v", version)
		files{"zones/db.example": head + "$INCLUDE part", "zones/part": fmt.Sprint("a A 192.0.2.", version)}.Write(t, s.path("map/"+dir))
		check(t, errors.Join(os.Symlink(".", s.path("map/"+dir+"/zones/again")), os.Symlink(dir, s.path("map/..new")), os.Rename(s.path("map/..new"), s.path("map/..data"))))
	}
	mount(1)
	check(t, errors.Join(os.Symlink("..data/zones", s.path("map/zones")), os.Symlink("../outside", s.path("map/out")), os.Symlink(".", s.path("map/self"))))
	contains(t, s.run().says("a.example A"), "192.0.2.1")
	s.expect("outside SOA", "REFUSED")
	mount(2)
	s.await("a.example A", "192.0.2.2")
	if strings.Contains(s.log(), "another file") {
		t.Error("a file was found twice")
	}
}

func TestRequestMetricsNameTheZonesOfADirectory(t *testing.T) {
	t.Parallel()
	const requests = "coredns_dns_requests_total"
	zones := files{"zones/db.test": head}
	for i := range 99 {
		zones[fmt.Sprintf("zones/db.z%d.test", i)] = head
	}
	s := start(t, "test:{PORT} {\nprometheus {METRICS}\nauthority {\ndirectory zones\nreload 50ms\n}\n}", zones)
	s.ask("z1.test SOA")
	s.expectMetric(1, requests, `zone="z1.test."`)
	s.write("zones/db.one-too-many.test", head)
	s.awaitLog("With more than 100 zones", 1)
	s.expectMetric(1, "coredns_authority_zone_serial", "one-too-many")
	s.ask("z1.test SOA")
	s.expectMetric(1, requests, `zone="test."`)
	check(t, os.Remove(s.path("zones/db.z1.test")))
	s.expectMetric(-1, "coredns_authority_zone_serial", `"z1.test."`)
	s.ask("z1.test SOA")
	s.ask("one-too-many.test SOA")
	s.expectMetric(2, requests, `zone="test."`)
	s.expectMetric(1, requests, `zone="one-too-many.test."`)
}
