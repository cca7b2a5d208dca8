package xfr

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/testkit"
)

func TestSlotsAreLeftForOtherClientsAndForSecondaries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slots := NewSlots(func(string) {})
		var releases []func()
		takeAll := func(host byte, isKnown bool) (count int) {
			client := transferClientAt(netip.AddrFrom4([4]byte{192, 0, 2, host}))
			client.isKnown = isKnown
			for ; ; count++ {
				release, err := slots.take(t.Context(), client)
				if err != nil {
					return count
				}
				releases = append(releases, release)
			}
		}
		got := []int{takeAll(1, false), takeAll(2, false), takeAll(3, false), takeAll(4, false), takeAll(5, true), takeAll(6, true)}
		if !slices.Equal(got, []int{16, 16, 16, 0, 16, 0}) {
			t.Errorf("the clients got %v", got)
		}
		testkit.Contains(t, slots.describe(), "64 are under way, 16 of them to 192.0.2.")

		for _, release := range releases {
			time.AfterFunc(slotPatience/2, release)
		}
		release, err := slots.take(t.Context(), transferClientAt(netip.MustParseAddr("192.0.2.1")))
		testkit.Check(t, err)
		release()
		synctest.Wait()
		if len(slots.byClient)+len(slots.all)+len(slots.strangers) != 0 {
			t.Errorf("in the end, %s", slots.describe())
		}
	})
}
