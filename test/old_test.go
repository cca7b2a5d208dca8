package test

import (
	"encoding/hex"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const both = " {\ninverse\ncompletion\n}\n"

// startARPA serves the names of RFC 883's examples from two blocks, neither the root.
func startARPA(t *testing.T) *server {
	return start(t, "ARPA:{PORT} {\nauthority arpa ARPA"+both+"}\nISI.ARPA:{PORT} {\nauthority isi ISI.ARPA"+both+"}", files{
		"arpa": head + "B.BBN A 10.0.0.49\nB.BBNCC A 8.1.0.2\nISI NS F.ISI\nF.ISI A 10.2.0.52\nMIT NS B.MIT\nB.MIT A 10.2.0.6\n",
		"isi": head + `
A A 10.1.0.32
B A 10.3.0.52
F A 10.2.0.52
  MD F
  MF A
A.IBM-PCS A 10.9.0.1
XX MB F
XYZZY MB F
Smith MB F
Smithsonian MB F
a\.b MB A
*.wild A 10.9.0.2
`})
}

func fromHex(t *testing.T, text string) []byte {
	t.Helper()
	packet, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	check(t, err)
	return packet
}

func TestInverseExamples(t *testing.T) {
	t.Parallel()
	s := startARPA(t)
	for _, c := range []client{s.client, s.tcp(), s.at("127.0.0.2"), s.at("::1"), s.at("::1").tcp()} {
		reply := unpack(t, c.raw(fromHex(t, "03e5 0900 0000 0001 0000 0000   00 0001 0001 00000000 0004 0a020034")))
		expect(t, reply, "NOERROR | qd F.ISI.ARPA. IN A | an F.ISI.ARPA. 300 A 10.2.0.52")
		if reply.Id != 997 || reply.Opcode != dns.OpcodeIQuery || !reply.RecursionDesired {
			t.Errorf("the header is %v", reply.MsgHdr)
		}
	}
	expect(t, s.inverse("A 192.0.2.1"), "NOERROR | an . 0 A 192.0.2.1")
	expectNames(t, s.inverse("MB f.isi.arpa"), "Smith.ISI.ARPA.", "Smithsonian.ISI.ARPA.", "XX.ISI.ARPA.", "XYZZY.ISI.ARPA.")
	expectNames(t, s.inverse("NS ns.other"), "ARPA.", "ISI.ARPA.")
	expectNames(t, s.inverse("ANY A 10.9.0.2"), "*.wild.ISI.ARPA.")
	expectNames(t, s.inverse("A 10.2.0.6"))    // glue
	expectNames(t, s.inverse("NS B.MIT.ARPA")) // a delegation
	withOPT := s.exchange(inverseQuery(t, "A 10.2.0.52").SetEdns0(1232, false))
	if expectNames(t, withOPT, "F.ISI.ARPA."); withOPT.IsEdns0() == nil {
		t.Error("the OPT record is not answered")
	}
}

func TestCompletionExamples(t *testing.T) {
	t.Parallel()
	s := startARPA(t)
	for _, c := range []client{s.client, s.tcp(), s.at("::1")} {
		expect(t, c.complete("B ISI.ARPA A best"), `NOERROR | qd B. IN A | an B.ISI.ARPA. 300 A 10.3.0.52 | ad ISI.ARPA. 0 NULL \# 0`)
		expect(t, c.complete("B ARPA A"), `NOERROR | qd B. IN A | an B.BBN.ARPA. 300 A 10.0.0.49
			an B.BBNCC.ARPA. 300 A 8.1.0.2 | an B.ISI.ARPA. 300 A 10.3.0.52 | ad ARPA. 0 NULL \# 0`)
		expectNames(t, c.complete("A ISI.ARPA A best"), "A.ISI.ARPA.")
		expectNames(t, c.complete("X ISI.ARPA MB best"), "XX.ISI.ARPA.")
		expectNames(t, c.complete("Smith ISI.ARPA MB"), "Smith.ISI.ARPA.")
	}
	expectNames(t, s.complete("b.bb arpa A best"), "B.BBN.ARPA.")
	expectNames(t, s.complete("F . MAILA"), "F.ISI.ARPA.", "F.ISI.ARPA.")
	expectNames(t, s.complete("* ARPA A"))
	expect(t, s.complete("nothing ARPA A"), `NOERROR | qd nothing. IN A | ad ARPA. 0 NULL \# 0`)
	noTarget := completionQuery("F . A")
	noTarget.Extra = nil
	expect(t, s.exchange(noTarget), "NOERROR | qd F. IN A | an F.ISI.ARPA. 300 A 10.2.0.52")
}

func TestMailExamples(t *testing.T) {
	t.Parallel()
	s := startARPA(t)
	s.expect("F.ISI.ARPA MAILA", `NOERROR aa | an F.ISI.ARPA. 300 MD F.ISI.ARPA. | an F.ISI.ARPA. 300 MF A.ISI.ARPA.
		ad F.ISI.ARPA. 300 A 10.2.0.52 | ad A.ISI.ARPA. 300 A 10.1.0.32`)
	s.expect("F.ISI.ARPA MX", "NOERROR aa | "+denial("ISI.ARPA."))
	s.expect(`a\.b.ISI.ARPA MAILB`, `NOERROR aa | an a\.b.ISI.ARPA. 300 MB A.ISI.ARPA. | ad A.ISI.ARPA. 300 A 10.1.0.32`)
}

func TestInverseAndCompletionOfTheWrongShape(t *testing.T) {
	t.Parallel()
	s := startARPA(t)
	const address, question = " 00 0001 0001 00000000 0004 0a020034", " 014200 0001 0001"
	for packet, want := range map[string]int{
		"0001 0800 0000 0000 0000 0000":                                              dns.RcodeFormatError,
		"0001 0800 0001 0001 0000 0000" + question + address:                         dns.RcodeFormatError,
		"0001 0800 0000 0002 0000 0000" + address + address:                          dns.RcodeFormatError,
		"0001 0800 0000 0002 0000 0000" + address:                                    dns.RcodeFormatError,
		"0001 0800 0000 0001 0001 0000" + address + address:                          dns.RcodeFormatError,
		"0001 0800 0000 0001 0000 0001" + address + address:                          dns.RcodeFormatError,
		"0001 0800 0000 0001 0000 0000 00 0001 0001 00000000 0003 0a0200":            dns.RcodeFormatError,
		"0001 0800 0000 0001 0000 0000 00 000f 0001 00000000 0000":                   dns.RcodeFormatError,
		"0001 1000 0000 0000 0000 0000":                                              dns.RcodeNotImplemented, // nmap's STATUS probe
		"0001 1000 0002 0000 0000 0000" + question + question:                        dns.RcodeFormatError,
		"0001 1800 0001 0000 0000 0001" + question + address:                         dns.RcodeFormatError,
		"0001 1800 0001 0000 0000 0001" + question + "00 000a 0001 00000000 0001 ff": dns.RcodeFormatError,
	} {
		sent := fromHex(t, packet)
		for _, c := range []client{s.client, s.tcp()} {
			if reply := unpack(t, c.raw(sent)); reply.Rcode != want || reply.Opcode != int(sent[2]>>3) {
				t.Errorf("%s: got %v", packet, reply)
			}
		}
	}
}

func TestWhoMayAskInverseAndCompletion(t *testing.T) {
	t.Parallel()
	zone := files{"db": head + "host A 192.0.2.1\nhost.secret A 192.0.2.1\n"}
	off := start(t, "example:{PORT} {\nauthority db\n}", zone)
	expectRcode(t, off.inverse("A 192.0.2.1"), dns.RcodeNotImplemented)
	expectRcode(t, off.complete("host . A"), dns.RcodeNotImplemented)
	expectRcode(t, serve(t, "inverse", head).complete("host . A"), dns.RcodeNotImplemented)

	s := start(t, `closed:{PORT} {
		authority db
	}
	narrow:{PORT} {
		authority db {
			inverse 127.0.0.2
			completion 127.0.0.2
		}
	}
	listed:{PORT} {
		acl secret.listed {
			block net 127.0.0.3
		}
		acl {
			block net 127.0.0.4 127.0.0.6
			drop net 127.0.0.5
		}
		authority db {
			inverse 127.0.0.0/29
			completion 127.0.0.0/29
		}
	}
	viewed:{PORT} {
		view inside {
			expr client_ip() in ['127.0.0.4', '127.0.0.5']
		}
		authority db`+both+`}
	viewed:{PORT} {
		authority db
	}`, zone)
	for source, want := range map[string][]string{
		"127.0.0.1": {"host.listed.", "host.secret.listed."},
		"127.0.0.2": {"host.listed.", "host.secret.listed.", "host.narrow.", "host.secret.narrow."},
		"127.0.0.3": {"host.listed."},
		"127.0.0.4": {"host.viewed.", "host.secret.viewed."},
		"127.0.0.5": {"host.viewed.", "host.secret.viewed."},
	} {
		expectNames(t, s.from(source).inverse("A 192.0.2.1"), want...)
		expectNames(t, s.from(source).tcp().complete("ho . A"), want...)
	}
	for _, source := range []string{"127.0.0.6", "127.0.0.9"} {
		expect(t, s.from(source).inverse("A 192.0.2.1"), "REFUSED")
		expect(t, s.from(source).complete("host listed A"), "REFUSED | qd host. IN A")
	}
}

func TestInverseAndCompletionRepliesThatAreCut(t *testing.T) {
	t.Parallel()
	s := serve(t, "inverse\ncompletion", head+lines(1500, "h# A 192.0.2.1")+lines(1000, "k# A 192.0.2.2"))
	all := strings.Fields(lines(1500, "h#.example."))
	slices.SortFunc(all, func(a, b string) int {
		return strings.Compare(strings.TrimSuffix(a, ".example."), strings.TrimSuffix(b, ".example."))
	})
	for _, m := range []*dns.Msg{inverseQuery(t, "A 192.0.2.1"), completionQuery("h example A")} {
		overUDP, overTCP := s.exchange(m), s.tcp().exchange(m)
		withEDNS := s.exchange(m.SetEdns0(1232, false))
		expectNames(t, overTCP, all[:1000]...)
		few, more := len(namesIn(overUDP)), len(namesIn(withEDNS))
		expectNames(t, overUDP, all[:few]...)
		if !overUDP.Truncated || !withEDNS.Truncated || !overTCP.Truncated || few < 20 || more < 2*few || len(overUDP.Answer) == 0 {
			t.Errorf("want TC and full replies, got %d and %d names over UDP", few, more)
		}
	}
	if m := s.tcp().inverse("A 192.0.2.2"); m.Truncated || len(m.Question) != 1000 {
		t.Errorf("exactly 1,000 results gave TC %v and %d names", m.Truncated, len(m.Question))
	}
}

func TestInverseWithTSIG(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\ntsig {\nsecret key. "+secret+"\nrequire all\n}\nauthority db"+both+"}", files{"db": head + lines(100, "h# A 192.0.2.1")})
	expect(t, s.inverse("A 192.0.2.1"), "REFUSED")
	signer := &dns.Client{TsigSecret: map[string]string{"key.": secret}, Timeout: 20 * time.Second}
	for _, m := range []*dns.Msg{inverseQuery(t, "A 192.0.2.1"), completionQuery("h example A")} {
		reply, _, err := signer.Exchange(m.SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), s.address)
		if check(t, err); reply.IsTsig() == nil || len(namesIn(reply)) < 10 || !reply.Truncated {
			t.Errorf("want a signed, cut list, got %v", reply)
		}
	}
}

const secret = "c2VjcmV0LWZvci10ZXN0cy1hbG9uZS0wMTIzNDU2Nzg5"

func TestInverseAndCompletionAsDnspythonReadsThem(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3"
	testkit.Need(t, "Debian's python3-dnspython", exec.Command(python, "-c", "import dns.message").Run())
	s := startARPA(t)
	got := mustRun(t, ".", python, "testdata/old_queries.py", strconv.Itoa(s.port))
	want := `1 NOERROR F.ISI.ARPA. IN A | F.ISI.ARPA. 300 IN A 10.2.0.52
2 NOERROR B. IN A | B.BBN.ARPA. 300 IN A 10.0.0.49, B.BBNCC.ARPA. 300 IN A 8.1.0.2, B.ISI.ARPA. 300 IN A 10.3.0.52
3 NOERROR X. IN A | 
0 NOERROR B.ISI.ARPA. IN A | B.ISI.ARPA. 300 IN A 10.3.0.52
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestInverseAndCompletionAfterACorefileReload(t *testing.T) {
	t.Parallel()
	corefile := func(options string) string {
		return fmt.Sprintf("example:{PORT} {\nreload 2s 1s\nauthority db {\n%s\n}\n}", options)
	}
	s := start(t, corefile(""), files{"db": head + "host A 192.0.2.1\n"})
	for i, options := range []string{"inverse", "inverse\ncompletion"} {
		s.write("Corefile", corefile(options)) // the reload plugin notices
		s.awaitLog("Reloading complete", i+1)
		expectNames(t, s.at("127.0.0.2").inverse("A 192.0.2.1"), "host.example.")
	}
	s.write("Corefile", corefile("nonsense"))
	s.awaitLog("nonsense: unknown option", 1)
	expectNames(t, s.tcp().complete("h example A"), "host.example.")
	s.write("Corefile", corefile(""))
	s.awaitLog("Reloading complete", 3)
	expectRcode(t, s.inverse("A 192.0.2.1"), dns.RcodeNotImplemented)
}

func TestCompletionRefersOrRefusesWhereItCannotSearch(t *testing.T) {
	t.Parallel()
	s := startARPA(t)
	expect(t, s.complete("B LCS.MIT.ARPA A"), `NOERROR | qd B. IN A | ns MIT.ARPA. 300 NS B.MIT.ARPA. | ad B.MIT.ARPA. 300 A 10.2.0.6 | ad LCS.MIT.ARPA. 0 NULL \# 0`)
	expect(t, s.complete("B EDU A"), `REFUSED | qd B. IN A | ad EDU. 0 NULL \# 0`)
	for _, target := range []string{".", "ISI.ARPA", "missing.ARPA"} {
		expect(t, s.complete("nothing "+target+" A"), "NOERROR | qd nothing. IN A | ad "+dns.Fqdn(target)+` 0 NULL \# 0`)
	}
	s.authq("complete", "B", "MIT.ARPA").expect(t, 3, "", "refers to the servers of MIT.ARPA.: B.MIT.ARPA.")
	s.authq("complete", "B", "EDU").expect(t, 3, "", "REFUSED", "no authority for the target")
	s.authq("complete", "B", "EDU", "--trace").expect(t, 2, "", "--hints FILE")

	s = start(t, `.:{PORT} {
		acl hidden {
			block
		}
		authority db example hidden {
			completion
			hints hints
		}
		authority db closed.example
		authority empty {
			completion
			transfer from 127.0.0.1:1
		}
	}`, files{"db": head + "host A 192.0.2.1\n", "hints": "$TTL 9\n. NS a.root.\na.root. A 192.0.2.9\n"})
	for _, target := range []string{"other.", "hidden."} {
		expect(t, s.complete("host "+target+" A"), "NOERROR | qd host. IN A | ns . 9 NS a.root. | ad a.root. 9 A 192.0.2.9 | ad "+target+` 0 NULL \# 0`)
	}
	expectRcode(t, s.complete("host closed.example A"), dns.RcodeRefused)
	expectRcode(t, s.complete("host empty A"), dns.RcodeServerFailure)
}

func TestTheHeaderRulesOfRFC1035(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "inverse 192.0.2.0/24\ncompletion", "direct"} {
		s := serve(t, options, head)
		for _, c := range []client{s.client, s.tcp()} {
			whole := pack(t, query("example SOA +rd"))
			for cut := 1; cut <= 5; cut++ {
				if reply := c.raw(whole[:len(whole)-cut]); reply[3]&0xf != dns.RcodeFormatError || reply[2]&1 == 0 {
					t.Errorf("with %q, a query less %d bytes gets %x", options, cut, reply)
				}
			}
			for opcode := range 16 {
				for _, m := range []*dns.Msg{query("example SOA"), query("example AXFR"), inverseQuery(t, "A 192.0.2.1"), completionQuery("a other A")} {
					for _, m.RecursionDesired = range []bool{false, true} {
						if m.Opcode = opcode; opcode != dns.OpcodeUpdate && c.raw(pack(t, m))[2]&1 == 1 != m.RecursionDesired {
							t.Errorf("with %q, RD is not copied from\n%v", options, m)
						}
					}
				}
			}
		}
	}
}
