package test

import (
	"fmt"
	"os"
	"syscall"
	"testing"
)

func TestAnUnmountedFolderDropsNoZoneFromASecondary(t *testing.T) {
	t.Parallel()
	needMounts(t)
	secondary := prepare(t, "", nil)
	primary := prepare(t, ".:{PORT} {\ntransfer {\nto "+secondary.address+"\n}\nauthority {\n"+controlOption+
		"directory zones\nreload 50ms\nstorage data\npublish_catalog cat\n}\n}",
		files{"zones/db.own": head, "zones/db.old": head, "zones/.mounted": ""})
	unmount := mountDisk(t, primary.path("zones/customers"), "1m")
	primary.write("zones/customers/db.one", head)
	primary.write("zones/customers/db.two", head)
	primary.run()
	secondary.write("Corefile", ".:{PORT} {\nauthority cat {\ntransfer from "+primary.address+"\ncatalog\n}\n}")
	secondary.run().await("one SOA", "NOERROR aa")
	secondary.await("two SOA", "NOERROR aa")

	restart := func() {
		primary.stop(syscall.SIGKILL)
		primary.run()
	}
	for i, happen := range []func(){unmount, primary.reloadCorefile, restart, restart} {
		happen()
		primary.awaitStatus(1, "run: touch "+primary.path("zones/customers/.mounted"))
		// Once the secondary has a new zone, it has the catalog of this moment.
		stray := fmt.Sprint("stray", i)
		primary.write("zones/customers/db."+stray, head)
		secondary.await(stray+" SOA", "NOERROR aa")
		for _, s := range []*server{primary, secondary} {
			contains(t, s.says("one SOA"), "NOERROR aa")
			contains(t, s.says("two SOA"), "NOERROR aa")
		}
	}

	check(t, os.Remove(primary.path("zones/db.old")))
	primary.await("old SOA", "REFUSED")
	primary.write("zones/customers/.mounted", "")
	for _, origin := range []string{"one", "two", "old"} {
		secondary.await(origin+" SOA", "REFUSED")
	}
	primary.awaitStatus(0, "")
}

func TestADanglingLinkDropsNoZoneUntilItIsRemoved(t *testing.T) {
	t.Parallel()
	s := prepare(t, ".:{PORT} {\nauthority {\n"+controlOption+"directory zones\nreload 50ms\n}\n}",
		files{"zones/db.own": head, "volume/db.linked": head})
	s.shell("ln -s ../volume/db.linked zones")
	s.run().await("linked SOA", "NOERROR aa")
	s.shell("mv volume away")
	s.awaitStatus(1, "cannot be followed")
	contains(t, s.says("linked SOA"), "NOERROR aa")
	s.shell("rm zones/db.linked")
	s.awaitLog("linked. is gone with its file", 1)
	s.awaitStatus(0, "serving")
}
