package updater

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
)

// updateHandler gets a successful reply that is ready to be signed, and may change it. It reports whether to send that.
type updateHandler func(reply *dns.Msg) bool

// startMock serves an example. that has only its SOA, and returns its address.
func startMock(t *testing.T, onUpdate updateHandler) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	handle := func(w dns.ResponseWriter, request *dns.Msg) {
		defer w.Close()
		if request.IsTsig() == nil || w.TsigStatus() != nil {
			t.Errorf("the request is not signed with the key: %v", request)
		}
		reply := testkit.Reply(request, "aa")
		switch q := request.Question[0]; {
		case q.Qtype == dns.TypeAXFR:
			reply.Rcode = dns.RcodeRefused
		case q.Name == "example." && request.Opcode == dns.OpcodeQuery:
			reply = testkit.Reply(request, "aa | an example. 300 SOA a.other. b.other. 1 1 1 1 1")
		}
		reply.SetTsig("admin.example.", dns.HmacSHA256, 300, time.Now().Unix())
		if len(request.Ns) == 0 || onUpdate(reply) {
			_ = w.WriteMsg(reply) // the client's error would show it
		}
	}
	started := make(chan struct{})
	server := &dns.Server{
		Listener: listener, Handler: dns.HandlerFunc(handle), TsigSecret: map[string]string{"admin.example.": secret},
		MsgAcceptFunc:     func(dns.Header) dns.MsgAcceptAction { return dns.MsgAccept },
		NotifyStartedFunc: func() { close(started) },
	}
	go func() { _ = server.ActivateAndServe() }() // it ends with the test
	<-started
	t.Cleanup(func() { testkit.Check(t, server.Shutdown()) })
	return listener.Addr().String()
}

func TestAnUpdateThatIsNotSurelyMadeIsAnError(t *testing.T) {
	answering := func(rcode int, ofKey uint16) updateHandler {
		return func(reply *dns.Msg) bool { reply.Rcode, reply.IsTsig().Error = rcode, ofKey; return true }
	}
	for want, onUpdate := range map[string]updateHandler{
		"may or may not have been made: no reply": func(*dns.Msg) bool { return false },
		"is not signed with the key":              func(reply *dns.Msg) bool { reply.Extra = nil; return true },
		"its serial is still 1":                   answering(dns.RcodeSuccess, 0),
		"nothing was changed, as in 6 tries":      answering(dns.RcodeYXRrset, 0),
		"takes no updates for that zone":          answering(dns.RcodeNotImplemented, 0),
		"is not the zone's primary":               answering(dns.RcodeNotAuth, 0),
		"set both clocks":                         answering(dns.RcodeNotAuth, dns.RcodeBadTime),
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			key, err := ParseKey(keyFile)
			testkit.Check(t, err)
			command, _, err := ParseCommand(update.Add, []string{"a.example", "TXT", "x"})
			testkit.Check(t, err)
			err = NewServer(startMock(t, onUpdate), key, nil).Change(t.Context(), Order{Command: command},
				func(m control.Message) { t.Errorf("the reply has %+v", m) })
			testkit.Contains(t, fmt.Sprint(err), want)
		})
	}
}
