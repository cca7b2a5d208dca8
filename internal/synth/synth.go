// Package synth makes the zones and queries of the benchmarks. The same size
// always gives the same data.
package synth

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
)

// kinds holds the types of twenty records in a row: 40% A, 25% AAAA, 10% each MX, TXT and CNAME, 5% NS.
var kinds = [...]string{
	"A", "AAAA", "A", "MX", "A", "TXT", "AAAA", "A", "AAAA", "CNAME",
	"A", "MX", "A", "TXT", "AAAA", "A", "AAAA", "CNAME", "A", "NS",
}

// Zone has a record for each of so many numbers.
type Zone struct {
	Origin  string
	Records int
	// First is the lowest number, and a multiple of 20.
	First int
}

// Label is the first label of record i's owner. AAAA, MX and TXT records share
// that of the A record before them. The labels are in no order.
func Label(i int) string {
	for kind := kinds[i%len(kinds)]; kind == "AAAA" || kind == "MX" || kind == "TXT"; kind = kinds[i%len(kinds)] {
		i--
	}
	return fmt.Sprintf("h%08x", uint32(i)*2654435761)
}

// Address is the data of record i, if that is an A record. It lies in 10.0.0.0/8.
func Address(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}

// Host returns the number of a random A record.
func (z Zone) Host(rng *rand.Rand) int { return z.First + rng.IntN(z.Records/len(kinds))*len(kinds) }

// Write writes the master file.
func (z Zone) Write(w io.Writer) error {
	out, rng := bufio.NewWriter(w), rand.New(rand.NewPCG(1, 1))
	_, err := fmt.Fprintf(out, "$ORIGIN %s\n$TTL 3600\n@ IN SOA ns admin 1 3600 600 604800 300\n@ IN NS ns\nns IN A 192.0.2.53\n", z.Origin)
	for i := z.First; i < z.First+z.Records && err == nil; i++ {
		kind, data := kinds[i%len(kinds)], ""
		switch kind {
		case "A":
			data = Address(i).String()
		case "AAAA":
			data = fmt.Sprintf("2001:db8::%x:%x", i>>16, i&0xffff)
		case "MX":
			data = "10 " + Label(z.Host(rng))
		case "TXT":
			data = fmt.Sprintf(`"v=spf1 ip4:%s -all"`, Address(i))
		case "CNAME":
			data = Label(z.Host(rng))
		case "NS":
			data = "ns.example.net."
		}
		_, err = fmt.Fprintf(out, "%s IN %s %s\n", Label(i), kind, data)
	}
	if err != nil {
		return err
	}
	return out.Flush()
}

// Query returns a random question. A tenth are for names that do not exist, and a twentieth get a referral.
func (z Zone) Query(rng *rand.Rand) (name, qtype string) {
	i := z.First + rng.IntN(z.Records)
	name, qtype = Label(i)+"."+z.Origin, kinds[i%len(kinds)]
	switch {
	case qtype == "NS":
		return "www." + name, "A"
	case rng.IntN(95) < 10:
		return "x" + name, "A"
	case qtype == "CNAME":
		return name, "A"
	}
	return name, qtype
}
