package authority

import (
	"context"
	"sync"
	"time"

	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"
)

const (
	parallelNotifies = 8
	// listenDelay lets the server open its sockets before secondaries are told to ask.
	listenDelay = 250 * time.Millisecond
)

// notifier sends NOTIFY through the transfer plugin, whose call may block for seconds.
type notifier struct {
	mu      sync.Mutex
	pending map[string]struct{}
	wake    chan struct{}
}

func newNotifier() *notifier {
	return &notifier{pending: map[string]struct{}{}, wake: make(chan struct{}, 1)}
}

func (n *notifier) announce(e *entry) {
	if e.class != dns.ClassINET || e.partial {
		return
	}
	n.mu.Lock()
	n.pending[zoneLabel(e.origin)] = struct{}{}
	n.mu.Unlock()
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *notifier) run(ctx context.Context, primary *transfer.Transfer) {
	select {
	case <-ctx.Done():
	case <-time.After(listenDelay):
	}
	slots := make(chan struct{}, parallelNotifies)
	for ctx.Err() == nil {
		for zone := range n.take() {
			select {
			case <-ctx.Done():
				return
			case slots <- struct{}{}:
			}
			go func() {
				if err := primary.Notify(zone); err != nil {
					log.Warning(err)
				}
				<-slots
			}()
		}
		select {
		case <-ctx.Done():
		case <-n.wake:
		}
	}
}

func (n *notifier) take() map[string]struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	zones := n.pending
	n.pending = map[string]struct{}{}
	return zones
}
