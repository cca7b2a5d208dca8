package life

import (
	"net/netip"
	"testing"

	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/record"
)

func TestOnlyASureReplyEndsTheHoldOnASecondaryThatHasExpired(t *testing.T) {
	_, claims := openCopies(t, nil, t.TempDir(), copied{primary: "a"})
	transfer(t, claims...)
	z, secondary := claims[0].Zone, netip.MustParseAddrPort("127.0.0.1:1")
	z.ledger.Restore(downstream.Stored{Secondaries: []downstream.Entry{{Address: secondary, Standing: downstream.Held, Serial: 9}}})
	for _, sureError := range []error{nil, notify.ErrNoCopy} {
		_ = z.Examine(secondary, notify.Probe{ // which returns sureError
			IsForTransfer: true,
			Serial:        func() (uint32, error) { return 0, notify.ErrNoCopy },
			SureSerial:    func(bool) (uint32, []record.Record, error) { return 9, nil, sureError },
		})
		hasExpired := sureError != nil
		if z.IsWithheldFrom(secondary) == hasExpired || (z.ledger.Loss() != nil) != hasExpired {
			t.Errorf("after the sure reply %v it has %+v, and the loss is %v", sureError, z.ledger.Of(secondary), z.ledger.Loss())
		}
	}
}
