package storage

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func configIn(dir string) Config {
	config := Config{CopyPath: filepath.Join(dir, "copy"), Origin: dnsname.MustParse("example")}
	PlaceBeside(&config)
	return config
}

// firstState is just too large to be written whole at each change.
func firstState(t testing.TB) State {
	text := "count 1 TXT 1"
	for i := range 80 {
		text += fmt.Sprintf("\nfill%d 1 TXT %s", i, strings.Repeat("x", 250))
	}
	return State{Version: zone.NewVersion(zonetest.Zone(t, "example", text)), Refreshed: time.Now()}
}

func nextState(t testing.TB, state State) State {
	serial := state.Zone.Serial()
	state.Version = state.Next(zonetest.Edit(t, state.Zone, fmt.Sprint("count 1 TXT ", serial), fmt.Sprint("count 1 TXT ", serial+1)))
	return state
}

// stored returns a store whose copy has the serial 1, and whose journal leads on to 4.
func stored(t *testing.T) (Config, *Store, State) {
	config, state := configIn(t.TempDir()), firstState(t)
	s, _, err := Open(&config)
	testkit.Check(t, errors.Join(err, s.Save(state)))
	for range 3 {
		state = nextState(t, state)
		testkit.Check(t, s.Save(state))
	}
	return config, s, state
}

func expectOnDisk(t *testing.T, config Config, want State, steps int) {
	t.Helper()
	_, got, err := Open(&config)
	if testkit.Check(t, err); zonetest.Dump(got.Zone) != zonetest.Dump(want.Zone) || len(got.History) != steps || got.Stale != want.Stale {
		t.Fatalf("got serial %d with %d steps, want %d with %d", got.Zone.Serial(), len(got.History), want.Zone.Serial(), steps)
	}
}

// The files in testdata were stored by a release.
func TestAJournalOfFormat2Opens(t *testing.T) {
	_, state, err := Open(&Config{CopyPath: "testdata/format2", JournalPath: "testdata/format2.journal", Origin: dnsname.MustParse("example")})
	testkit.Check(t, err)
	want := zonetest.Zone(t, "example", "")
	want = zonetest.Edit(t, zonetest.Edit(t, zonetest.Edit(t, want, "", "").To, "", "").To, "", "b 2 MX 1 Mail | *.c 3 TYPE999 \\# 1 ff").To
	if zonetest.Dump(state.Zone) != zonetest.Dump(want) || len(state.History) != 3 || state.Refreshed.Unix() != 1_790_000_003 {
		t.Errorf("got %+v:\n%s", state, zonetest.Dump(state.Zone))
	}
}

func TestTheJournalStaysSmallAndTheCopyCatchesUp(t *testing.T) {
	config, s, state := stored(t)
	testkit.Contains(t, testkit.ReadFile(t, config.CopyPath), "admin.other. 1 ")
	for i := range 3000 {
		state = nextState(t, state)
		s.Note(state)
		testkit.Check(t, errors.Join(s.Save(state), s.Compact(state)))
		if size := stamp.Take(config.JournalPath).Size(); size > notedLag+30<<10 {
			t.Fatalf("the journal has %d bytes", size)
		}
		if i%370 == 0 {
			expectOnDisk(t, config, state, min(100, 4+i))
		}
	}
	testkit.Check(t, s.Flush(state))
	testkit.Contains(t, testkit.ReadFile(t, config.CopyPath), "admin.other. 3004 ")
	expectOnDisk(t, config, state, 100)

	state.Version = state.Next(zone.Step{To: firstState(t).Zone})
	testkit.Check(t, s.Save(state))
	expectOnDisk(t, config, state, 0)
}

func TestATornEntryIsWrittenOver(t *testing.T) {
	config, _, _ := stored(t)
	testkit.Check(t, os.Truncate(config.JournalPath, stamp.Take(config.JournalPath).Size()-1))
	s, state, err := Open(&config)
	if testkit.Check(t, err); state.Zone.Serial() != 3 {
		t.Fatalf("got serial %d", state.Zone.Serial())
	}
	state.Version = state.Next(zonetest.Edit(t, state.Zone, "", "")) // a shorter entry
	testkit.Check(t, s.Save(state))
	expectOnDisk(t, config, state, 3)
}

func TestADamagedJournalIsKept(t *testing.T) {
	config, _, _ := stored(t)
	damaged := []byte(testkit.ReadFile(t, config.JournalPath))
	damaged[len(damaged)/2]++
	testkit.Check(t, os.WriteFile(config.JournalPath, damaged, 0o644))
	s, state, err := Open(&config)
	testkit.Contains(t, fmt.Sprint(err), "copy.journal is damaged at byte", "after serial 2 are lost; check the disk")
	testkit.Check(t, s.Confirm(state))
	if expectOnDisk(t, config, state, 1); testkit.ReadFile(t, config.JournalPath+".bad") != string(damaged) {
		t.Error("it was not set aside")
	}

	testkit.Check(t, os.WriteFile(config.JournalPath, []byte("authority-journal 3\n"), 0o644))
	_, _, err = Open(&config)
	testkit.Contains(t, fmt.Sprint(err), "of a later release; run that release")
}

func TestTwoWritersLeaveAWholeVersion(t *testing.T) {
	config, first, state := stored(t)
	second, other, err := Open(&config)
	testkit.Check(t, err)
	other.Version = other.Next(zonetest.Edit(t, other.Zone, "", "other 1 TXT x"))
	testkit.Check(t, errors.Join(second.Save(other), first.Flush(state)))
	expectOnDisk(t, config, other, 4)
	state = nextState(t, state)
	testkit.Check(t, first.Save(state))
	expectOnDisk(t, config, state, 4)
}

func TestAFileThatComesAfterTheOpeningIsNotTakenForDamaged(t *testing.T) {
	config := configIn(t.TempDir())
	first, _, firstErr := Open(&config)
	second, _, secondErr := Open(&config)
	testkit.Check(t, errors.Join(firstErr, secondErr, first.Save(firstState(t)), second.Save(firstState(t))))
	if stamp.Take(config.CopyPath + ".bad").Exists {
		t.Error("a good copy was set aside")
	}
}

func TestAnyZoneGetsFilesOfItsOwnInTheDirectory(t *testing.T) {
	dir := t.TempDir()
	d, err := OpenDirectory(dir, new(Locks))
	testkit.Check(t, err)
	defer d.Close()
	seen := map[string]bool{}
	for _, origin := range []string{".", "_", `\.\./\.\./x`, "a/b", "a_b", `\027[2J`, "-rf", strings.Repeat(`\000`, 63)} {
		config := Config{Origin: dnsname.MustParse(origin)}
		d.Place(&config, "file-in")
		name, inside := strings.CutPrefix(config.CopyPath, dir+"/")
		if !inside || seen[name] || !regexp.MustCompile(`^[a-z0-9_][a-z0-9_.-]{0,150}$`).MatchString(name) {
			t.Errorf("%s gets %q", origin, config.CopyPath)
		}
		seen[name] = true
	}
}

var kills = flag.Int("kills", 40, "how often to kill a process that saves changes")

const victimDir = "AUTHORITY_TEST_VICTIM"

// saveUntilKilled prints each serial once it is saved, and a C before a compaction.
func saveUntilKilled(t *testing.T, dir string) {
	s, state, err := Open(new(configIn(dir)))
	testkit.Check(t, err)
	for i := range 100_000 {
		state = nextState(t, state)
		testkit.Check(t, s.Save(state))
		if fmt.Println(state.Zone.Serial()); i%4 == 3 {
			fmt.Println("C")
			testkit.Check(t, s.Flush(state))
			fmt.Println(state.Zone.Serial())
		}
	}
}

func TestAKillLeavesTheOldVersionOrTheNew(t *testing.T) {
	if dir := os.Getenv(victimDir); dir != "" {
		saveUntilKilled(t, dir)
		return
	}
	config, _, _ := stored(t)
	rng, during := rand.New(rand.NewPCG(1, 3)), map[bool]int{}
	for i := 0; i < *kills || len(during) < 2; i++ {
		if i == 1000+*kills {
			t.Fatalf("the kills fell only into %v", during)
		}
		victim := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
		victim.Env = append(os.Environ(), victimDir+"="+filepath.Dir(config.CopyPath))
		out, err := victim.StdoutPipe()
		testkit.Check(t, errors.Join(err, victim.Start()))
		var saved uint32
		lines, last := bufio.NewScanner(out), ""
		for countdown := 1 + rng.IntN(12); lines.Scan(); {
			if last = lines.Text(); last != "C" {
				_, err := fmt.Sscan(last, &saved)
				testkit.Check(t, err)
			}
			if countdown--; countdown == 0 {
				time.Sleep(time.Duration(rng.IntN(3000)) * time.Microsecond)
				testkit.Check(t, victim.Process.Kill())
			}
		}
		_ = victim.Wait() // it was killed
		during[last == "C"]++

		_, state, err := Open(&config)
		testkit.Check(t, err)
		serial := state.Zone.Serial()
		count := zonetest.Lines(state.Zone.Find(dnsname.MustParse("count.example")).Records())
		if serial-saved > 1 || state.Zone.Len() != 82 || !strings.HasSuffix(count[0], fmt.Sprintf(`"%d"`, serial)) {
			t.Fatalf("serial %d was saved, and %d came back with %q", saved, serial, count)
		}
	}
	t.Logf("%d kills in commits, %d in compactions", during[false], during[true])
}
