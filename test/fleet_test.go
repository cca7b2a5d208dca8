package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

var fleetSeeds = flag.Int("fleets", 4, "the seeds of a fleet whose primary loses its storage")

// notifyingCorefile is updatedCorefile with secondaries.
func notifyingCorefile(options string, secondaries ...string) string {
	return strings.Replace(updatedCorefile("", controlOption+options), "to *", "to * "+strings.Join(secondaries, " "), 1)
}

func (s *server) loseStorage() {
	s.stop(syscall.SIGKILL)
	check(s.t, os.RemoveAll(s.path("data")))
	s.run()
}

// awaitSameZone allows for the original's serial to rise meanwhile.
func awaitSameZone(t *testing.T, original client, copies ...client) {
	t.Helper()
	folded := func(c client) []string {
		return slices.Sorted(strings.SplitSeq(strings.ToLower(strings.Join(transferOf(t, c.address, "example."), "\n")), "\n"))
	}
	for _, c := range copies {
		c.await("example SOA", "NOERROR aa") // its first transfer may be yet to come
		eventually(t, c.address+" has the zone of "+original.address, func() bool {
			return c.serial("example") == original.serial("example") && slices.Equal(folded(c), folded(original))
		})
	}
}

func TestAFleetStaysInStepThoughItsPrimaryLosesItsStorage(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*fleetSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			rng, ours := rand.New(rand.NewPCG(seed, 26)), prepare(t, "", nil)
			bindPort, knotPort := testkit.Port(t), testkit.Port(t)
			options := "notify_key key\n" + []string{"", "sign", "sign nsec3"}[seed%3]
			zone := files{"db": []string{head, highHead}[seed/3%2]}
			primary := start(t, notifyingCorefile(options, ours.address, loopback(bindPort), loopback(knotPort)), zone)
			ours.write("Corefile", forwarderCorefile(tsigBlock, primary.address))
			ours.run().await("example SOA", "NOERROR aa")
			_, bind, _ := peers["bind"].start(t, peers["bind"].secondary, bindPort, primary.port, nil)
			_, knot, _ := peers["knot"].start(t, peers["knot"].secondary, knotPort, primary.port, nil)

			// A burst takes the serial beyond the clock, so that the next start chooses some of the same serials again.
			sendUpdates := func(round int) {
				for i := range 1 + rng.IntN(12) {
					through := testkit.Pick(rng, primary.client, primary.tcp(), ours.client, ours.tcp())
					through.update(fmt.Sprintf("delete h%d | add h%d 60 TXT %d-%d", rng.IntN(5), rng.IntN(5), round, i))
				}
			}
			for round := range 4 {
				sendUpdates(round)
				awaitSameZone(t, primary.client, ours.client, bind, knot)
				if round%2 == 1 && rng.IntN(2) == 0 {
					primary.stop(syscall.SIGKILL)
					lacks(t, primary.run().log(), "lost")
					continue
				}
				primary.loseStorage()
				if rng.IntN(2) == 0 {
					sendUpdates(-round)
				}
				primary.awaitLog("the zone's updates are lost with it", 1)
				if seed%3 > 0 {
					primary.awaitStatus(1, "which this server lacks")
					primary.steer("settle", "example", "--keep", "served").expectLines(t, 0, "settled")
				}
				awaitSameZone(t, primary.client, ours.client, bind, knot)
				primary.steer("settle", "example", "--keep", "served") // a loss, if one is left
			}
		})
	}
}

func TestASerialOfOursGoesAboveASecondaryThatComesBack(t *testing.T) {
	t.Parallel()
	secondary := prepareSecondary(t, "")
	primary := start(t, notifyingCorefile("sign", secondary.address), files{"db": highHead})
	secondary.write("Corefile", secondaryCorefile("primary "+primary.address))
	for i := range 5 {
		primary.update(fmt.Sprint("add a 60 TXT ", i))
	}
	secondary.run().await("a.example TXT", `"4"`)
	secondary.stop(syscall.SIGTERM)
	primary.loseStorage()
	secondary.run()
	primary.awaitStatus(1, "which this server lacks")
	primary.steer("settle", "example", "--keep", "served").expectLines(t, 0, fmt.Sprint("settled, serial ", high+7))
	awaitSameZone(t, primary.client, secondary.client)
	primary.expectLog("the zone's updates are lost with it")
}

func TestASecondaryWithOurSerialAndOtherRecordsIsNotLeftWithThem(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(primary *server){
		"an update takes the same serial": func(primary *server) {
			primary.loseStorage()
			primary.update("add new 60 TXT x")
			primary.dig("-b", "127.0.0.2", "example", "AXFR")
			primary.reloadCorefile()
		},
		"the file takes the same serial": func(primary *server) {
			primary.write("db", withSerial(high+1)+"new TXT x\n")
			primary.loseStorage()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			secondary := prepareSecondary(t, "")
			primary := start(t, notifyingCorefile("", secondary.address), files{"db": highHead})
			secondary.write("Corefile", secondaryCorefile("primary "+primary.address))
			primary.update("add old 60 TXT x")
			secondary.run().await("old.example TXT", `"x"`)
			secondary.stop(syscall.SIGTERM)
			primary.stop(syscall.SIGKILL)
			meanwhile(primary)
			secondary.run().await("new.example TXT", `"x"`)
			awaitSameZone(t, primary.client, secondary.client)
		})
	}
}

func TestAServerThatNotifiesItselfKeepsItsSerial(t *testing.T) {
	t.Parallel()
	s := start(t, notifyingCorefile("sign", "127.0.0.1:{PORT}"), files{"db": highHead})
	s.awaitLog("NOTIFY of example. to "+s.address+" failed", 1)
	if got := s.serial("example"); got != high+1 || strings.Contains(s.log(), "lost") {
		t.Errorf("the serial is %d, or the log speaks of a loss", got)
	}
}

func TestASecondaryThatIsAheadOfTheFileIsReported(t *testing.T) {
	t.Parallel()
	secondary := prepareSecondary(t, "")
	corefile := notifyingCorefile("", secondary.address)
	primary := start(t, corefile, files{"db": head})
	secondary.write("Corefile", secondaryCorefile("primary "+primary.address))
	primary.update("add a 60 TXT x")
	primary.update("delete a")
	secondary.run().await("example SOA", "NOERROR aa")
	serial := primary.serial("example")

	corefile = strings.Replace(corefile, "update key * *", "", 1)
	primary.stop(syscall.SIGTERM)
	primary.write("Corefile", corefile)
	if got := primary.run().serial("example"); got != serial {
		t.Errorf("without the option update, the serial went from %d to %d", serial, got)
	}
	primary.write("Corefile", strings.Replace(corefile, "storage data", "", 1))
	primary.reloadCorefile()
	primary.awaitLog(fmt.Sprintf("has serial %d, which is above our 1, so it takes no change", serial), 1)
	primary.awaitStatus(1, "which is above ours, so it takes no change; give the zone's source a serial above that")
	primary.write("db", withSerial(int(serial)+1))
	primary.awaitStatus(0, "serving")
}

func TestTheCatalogOfEitherOfTwoPrimariesIsFollowed(t *testing.T) {
	t.Parallel()
	secondary := prepare(t, "", nil)
	corefile := ".:{PORT} {\ntransfer {\nto * " + secondary.address + "\n}\nauthority {\n" + controlOption +
		"directory zones\nreload 50ms\npublish_catalog cat\n}\n}"
	early, late := prepare(t, corefile, files{"zones/db.a": head}), prepare(t, corefile, files{"zones/db.a": head})
	secondary.write("Corefile", ".:{PORT} {\nauthority cat {\ncatalog\ntransfer from "+early.address+" "+late.address+"\n}\n}")
	secondary.run()
	early.run()
	// Their files are about to differ. If both raised their serial at once, it could stand for two catalogs.
	eventually(t, "the early one has seen the secondary in step", func() bool {
		return strings.Contains(early.steer("status", "cat").stdout, fmt.Sprintf("%s had serial %d", secondary.address, early.serial("cat")))
	})
	late.run()
	for i := range 8 { // which takes its serial beyond the clock
		late.write(fmt.Sprint("zones/db.z", i), head)
		secondary.await(fmt.Sprint("z", i, " SOA"), "NOERROR aa")
	}
	late.stop(syscall.SIGKILL)
	early.write("zones/db.b", head)
	secondary.await("b SOA", "NOERROR aa")
}
