package legacy_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"slices"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	_ "github.com/authority/authority"
	"github.com/authority/authority/legacy"
)

// server serves the zones of Corefile.example.
var server string

func TestMain(m *testing.M) {
	dnsserver.Directives = slices.Insert(dnsserver.Directives, slices.Index(dnsserver.Directives, "file"), "authority")
	caddy.Quiet, dnsserver.Quiet = true, true
	const options = " {\ninverse\ncompletion\n}\n"
	corefile := "ARPA:0 {\nauthority ../examples/zones/arpa.zone ARPA" + options + "authority ../examples/zones/isi.arpa.zone ISI.ARPA" + options + "}"
	instance, err := caddy.Start(caddy.CaddyfileInput{Contents: []byte(corefile), ServerTypeName: "dns"})
	if err != nil {
		log.Fatal(err)
	}
	server = fmt.Sprintf("127.0.0.1:%d", instance.Servers()[0].LocalAddr().(*net.UDPAddr).Port)
	os.Exit(m.Run())
}

func ExampleClient_Inverse() {
	address, err := legacy.ParseData(dns.ClassINET, dns.TypeA, "10.2.0.52")
	if err != nil {
		log.Fatal(err)
	}
	client := legacy.Client{Server: server}
	owners, err := client.Inverse(context.Background(), address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(owners.Names[0].Name)
	// Output: F.ISI.ARPA.
}

func ExampleClient_Complete() {
	client := legacy.Client{Server: server}
	matches, err := client.Complete(context.Background(), legacy.Completion{Partial: "B", Target: "ARPA"})
	if err != nil {
		log.Fatal(err)
	}
	for _, rr := range matches.Records {
		fmt.Println(rr.Header().Name)
	}
	// Output:
	// B.BBN.ARPA.
	// B.BBNCC.ARPA.
	// B.ISI.ARPA.
}

func ExampleClient_References() {
	client := legacy.Client{Server: server}
	references, err := client.References(context.Background(), "B.ISI.ARPA", dns.ClassINET)
	if err != nil {
		log.Fatal(err)
	}
	for _, reference := range references.List {
		header := reference.Record.Header()
		fmt.Println(header.Name, dns.Type(header.Rrtype))
	}
	// Output:
	// B.ISI.ARPA. MD
	// CURLEY.ISI.ARPA. MB
	// STOOGES.ISI.ARPA. MB
}

func ExampleClient_RouteMail() {
	client := legacy.Client{Server: server}
	route, err := client.RouteMail(context.Background(), "STOOGES@ISI.ARPA")
	if err != nil {
		log.Fatal(err)
	}
	for _, member := range route.Members {
		fmt.Println(member.Mailbox, member.Hosts[0].Name)
	}
	// Output:
	// MOE@ISI.ARPA F.ISI.ARPA.
	// LARRY@ISI.ARPA A.ISI.ARPA.
	// CURLEY@ISI.ARPA B.ISI.ARPA.
}

func ExampleFormatData() {
	rr, err := legacy.ParseData(dns.ClassINET, legacy.TypeWKS, "10.2.0.52 TCP smtp telnet")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(legacy.FormatData(rr))
	// Output: 10.2.0.52 tcp 23 25 <nil>
}

func ExampleMailboxName() {
	fmt.Println(legacy.MailboxName("a.b@example.org"))
	// Output: a\.b.example.org. <nil>
}
