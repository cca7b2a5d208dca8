package test

import (
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/authority/authority/internal/testkit"
)

const (
	digestForms    = "{u16} {alg} {1|SHA-1|sha1} {hex20}~{u16} {alg} {2|SHA-256|SHA256} {hex32}~{u16} {alg} {4|SHA-384} {hex48}~{u16} {alg} {0|3|GOST|200} {hex}"
	keyForms       = "{256|257|0|385|ZONE|zone|HOST} {3|DNSSEC|255|all} {alg} {base64}~{flagList} 3 {alg} {base64}"
	signatureForms = "{type|type|1|65000} {alg} {2|9|255} {u32} {time} {time} {u16} {example.|@|Example.} {base64}"
	bindingForms   = "{1|2|65535} {name} {parameters}~0 {name}~1 ."
	hashingForms   = "{1|2|255} {u8} {0|1|150} {-|salt}"
)

// dataForms has the ways to write each type, with ~ between them. In braces are alternatives, which may name a generator.
var dataForms = map[string]string{
	"A": "{ipv4}", "AAAA": "{ipv6}", "NULL": "{generic}", "UNSPEC": "{generic}", "UINFO": "{generic}", "UID": "{generic}", "GID": "{generic}", "TYPE65280": "{generic}",
	"NS": "{name}", "MD": "{name}", "MF": "{name}", "CNAME": "{name}", "MB": "{name}", "MG": "{name}", "MR": "{name}", "PTR": "{name}", "DNAME": "{name}", "NSAP-PTR": "{name}",
	"MINFO": "{name} {name}", "RP": "{name} {name}", "TALINK": "{name} {name}", "PX": "{u16} {name} {name}", "SRV": "{u16} {u16} {u16} {name}",
	"MX": "{u16} {name}", "AFSDB": "{u16} {name}", "RT": "{u16} {name}", "KX": "{u16} {name}", "LP": "{u16} {name}",
	"SOA": "{name} {name} {u32} {period} {period} {period} {period}",
	"TXT": "{texts}", "SPF": "{texts}", "AVC": "{texts}", "NINFO": "{texts}", "RESINFO": "{texts}", "WALLET": "{texts}",
	"HINFO": "{text} {text}", "ISDN": "{text}~{text} {text}", "GPOS": `{-32.6882|"0"} 116.8652 {10.0|text}`, "X25": `{311061700956|"1234"}`,
	"WKS":  "{ipv4} {6|17|u8} {u16} {u16}~{ipv4} 6",
	"NSAP": "{0x|0X}{solidHex}~0x47.0005.80.{solidHex}", "ATMA": "{solidHex}~+358.400.1234567~+1~39.246f.{solidHex}", "EID": "{hex}", "NIMLOC": "{hex}",
	"SIG": strings.ReplaceAll(signatureForms, "time", "date"), "RRSIG": signatureForms, "KEY": keyForms + "~{49152|NOKEY} 3 {alg}", "DNSKEY": keyForms, "CDNSKEY": keyForms + "~0 3 0 AA==", "RKEY": "0 {u8} {alg} {base64}",
	"DS": digestForms, "CDS": digestForms + "~0 0 0 00", "TA": digestForms, "DLV": digestForms,
	"LOC":      "{latitude} {N|S} {longitude} {E|W} {altitude}{| size| size size| size size size}",
	"NXT":      "{name}~{name} {A|mx|SIG|28} {NXT|TYPE127}",
	"NAPTR":    "{u16} {u16} {text} {text} {substitution} {name}",
	"CERT":     "{u16|PKIX|pgp|IACPKIX|OID} {u16} {alg} {base64}",
	"A6":       "0 {ipv6}~{1|7|64|127} {ipv6} {name}~128 {name}",
	"SINK":     "{u8} {u8} {u8}~{u8} {u8} {u8} {base64}",
	"APL":      "~{prefix}~{prefix} {prefix} {prefix}",
	"SSHFP":    "{u8} 1 {hex20}~{u8} 2 {hex32}~{u8} {0|3} {hex}",
	"IPSECKEY": "{u8} 0 {1|2} . {base64}~{u8} 1 {1|2} {ipv4} {base64}~{u8} 2 {1|2} {ipv6} {base64}~{u8} 3 {1|2} {name} {base64}",
	"AMTRELAY": "{u8} {0|1} 0 .~{u8} {0|1} 1 {ipv4}~{u8} {0|1} 2 {ipv6}~{u8} {0|1} 3 {name}",
	"NSEC":     "{name} {types}", "CSYNC": "{u32} {u16}~{u32} {u16} {types}", "NSEC3PARAM": hashingForms, "NSEC3": hashingForms + " {hash}~" + hashingForms + " {hash} {types}",
	"DHCID": "{base64}", "OPENPGPKEY": "{base64}", "HHIT": "{base64}", "BRID": "{base64}",
	"TLSA": "{u8} {u8} 1 {hex32}~{u8} {u8} {0|9} {hex}", "SMIMEA": "{u8} {u8} 1 {hex32}~{u8} {u8} {0|9} {hex}",
	"HIP":    "{u8} {salt} {solidBase64}{| name| name name}",
	"ZONEMD": "{u32} {u8} 1 {hex48}~{u32} {u8} 2 {hex64}~{u32} {u8} {0|240} {hex20}",
	"SVCB":   bindingForms, "HTTPS": bindingForms, "DSYNC": "{type} {NOTIFY|notify|u8} {u16} {name}",
	"NID": "{u16} {group}:{group}:{group}:{group}", "L64": "{u16} {group}:{group}:{group}:{group}", "L32": "{u16} {ipv4}",
	"EUI48": "{pair}-{pair}-{pair}-{pair}-{pair}-{pair}", "EUI64": "{pair}-{pair}-{pair}-{pair}-{pair}-{pair}-{pair}-{pair}",
	"URI": "{u16} {u16} {longText}", "CAA": "{u8} {issue|iodef|Tag9} {text|longText}",
	"DOA": "{u32} {u32} {u8} {text} {-|base64}",
}

var parameterForms = []string{
	`alpn={h2|"h2,h3"|"a\\,b,c\\\\d"|h\050}{| no-default-alpn| no-default-alpn=""| mandatory=alpn| mandatory="key1"}~key1="\002h2"`,
	`port={u16|"443"}~key3=\000\053`, `ipv4hint={ipv4}~ipv4hint="{ipv4},{ipv4}"`, `ipv6hint={ipv6}~ipv6hint={ipv6},{ipv6}`, `ech={solidBase64}~ech="{solidBase64}"`,
	`dohpath=/q<?dns>~key7="/q<?dns>"~dohpath="/a<?x,dns,y>b"`, `key{9|667}~key{10|65000}={text|longText}`,
}

// speller makes the text of records.
type speller struct{ *rand.Rand }

var braces = regexp.MustCompile(`\{[^{}]*\}`)

func (s speller) pick(choices ...string) string { return testkit.Pick(s.Rand, choices...) }

func (s speller) spell(forms string) string {
	return braces.ReplaceAllStringFunc(s.pick(strings.Split(forms, "~")...), func(choices string) string {
		words := strings.Split(s.pick(strings.Split(choices[1:len(choices)-1], "|")...), " ")
		for i, word := range words {
			words[i] = s.generate(word)
		}
		return strings.Join(words, " ")
	})
}

func (s speller) bytes(count int) []byte {
	data := make([]byte, count)
	for i := range data {
		data[i] = testkit.Pick(s.Rand, byte(s.Uint32()), byte(s.Uint32()), 0, 0xff)
	}
	return data
}

func (s speller) length() int { return testkit.Pick(s.Rand, 1, 2, 3, 4, 33, 64, 255, 256, 3000) }

func (s speller) number(most uint64) string {
	return s.pick("", "", "", "0") + strconv.FormatUint(testkit.Pick(s.Rand, 0, 1, most, s.Uint64N(most+1)), 10)
}

func (s speller) eitherCase(text string) string {
	return s.pick(strings.ToUpper(text), strings.ToLower(text))
}

func (s speller) inParts(text string) string {
	for range s.IntN(3) {
		at := s.IntN(len(text))
		text = text[:at] + " " + text[at:]
	}
	return strings.Join(strings.Fields(text), " ")
}

// escaped spells bytes. What would end a word is escaped even inside quotes, so that damage can cut the text at its blanks.
func (s speller) escaped(count int) (text string) {
	for range count {
		switch c := testkit.Pick(s.Rand, 'a', 'Z', '7', '-', byte(s.Uint32()), `."\;()@$#+=`[s.IntN(11)]); {
		case c <= ' ' || c > '~' || strings.IndexByte(`"\;()`, c) >= 0 || s.IntN(20) == 0:
			text += fmt.Sprintf(`\%03d`, c)
		case strings.IndexByte(".@$", c) >= 0:
			text += `\` + string(c)
		default:
			text += string(c)
		}
	}
	return text
}

func (s speller) several(most int, one func() string) string {
	var words []string
	for range 1 + s.IntN(most) {
		words = append(words, one())
	}
	return strings.Join(words, " ")
}

// generate returns a word that names no generator as it is.
func (s speller) generate(word string) string {
	if size, err := strconv.Atoi(strings.TrimPrefix(word, "hex")); err == nil && strings.HasPrefix(word, "hex") {
		return s.inParts(s.eitherCase(hex.EncodeToString(s.bytes(size))))
	}
	generator, known := map[string]func() string{
		"u8": func() string { return s.number(255) }, "u16": func() string { return s.number(65535) }, "u32": func() string { return s.number(1<<32 - 1) },
		"period": func() string { return s.spell("{u32|1h|1W2d3H4m5s|90M}") },
		"alg":    func() string { return s.spell("{8|13|15|200|RSASHA256|ecdsap256sha256|ED25519|RSASHA1|NSEC3RSASHA1}") },
		"type": func() string {
			return s.spell("{A|a|NS|WKS|NSAP-PTR|rrsig|HTTPS|WALLET|CAA|DLV|TYPE1|type65534|TYPE4000}")
		},
		"types":    func() string { return s.several(6, func() string { return s.generate("type") }) },
		"flagList": func() string { return s.pick("ZONE|KSK", "host|sig3", "FLAG8|ZONE") },
		"time":     func() string { return s.pick(strconv.Itoa(int(s.Uint32())), s.generate("date")) },
		"date": func() string {
			return s.pick(time.Unix(s.Int64N(1<<32), 0).UTC().Format("20060102150405"), "19700101000000", "21060207062815", "22000228235960")
		},
		"ipv4": func() string {
			return fmt.Sprintf("%d.%d.%d.%d", s.bytes(1)[0], s.bytes(1)[0], s.bytes(1)[0], s.bytes(1)[0])
		},
		"ipv6": func() string {
			return s.spell("::~::1~2001:db8::~::ffff:{ipv4}~{group}:{group}::{group}~1:2:3:4:5:6:{group}:{group}")
		},
		"group": func() string { return s.eitherCase(fmt.Sprintf(s.pick("%04x", "%x"), unsignedOf(s.bytes(2)))) },
		"pair":  func() string { return s.eitherCase(hex.EncodeToString(s.bytes(1))) },
		"name": func() string {
			label := func(size int) string { return s.escaped(size) + "." }
			return s.pick("@", ".", "host", "Host.Other.", label(1+s.IntN(9))+"x", label(63)+label(63)+label(63)+label(61))
		},
		"text":        func() string { return s.pick(`""`, `"`+s.escaped(min(s.length(), 255))+`"`, s.escaped(1+s.IntN(9))) },
		"texts":       func() string { return s.several(4, func() string { return s.generate("text") }) },
		"longText":    func() string { return `"` + s.escaped(s.length()) + `"` },
		"solidHex":    func() string { return s.eitherCase(hex.EncodeToString(s.bytes(s.length()))) },
		"hex":         func() string { return s.inParts(s.generate("solidHex")) },
		"salt":        func() string { return s.eitherCase(hex.EncodeToString(s.bytes(min(s.length(), 255)))) },
		"hash":        func() string { return s.eitherCase(base32.HexEncoding.EncodeToString(s.bytes(20))) },
		"generic":     func() string { return genericForm(s.bytes(s.length() - 1)) },
		"solidBase64": func() string { return base64.StdEncoding.EncodeToString(s.bytes(s.length())) },
		"base64":      func() string { return s.inParts(s.generate("solidBase64")) },
		"latitude":    func() string { return s.spell("90~90 0 0.000~{0|52|89}{| minutes| minutes seconds}") },
		"longitude":   func() string { return s.spell("180~{0|4|179}{| minutes| minutes seconds}") },
		"minutes":     func() string { return s.number(59) },
		"seconds": func() string {
			return s.number(59) + s.pick("", ".5", ".19", ".08", fmt.Sprintf(".%03d", s.IntN(1000)))
		},
		"altitude": func() string { return s.spell("{0|-2|+7.5|-0.01|-100000.00|42849672.95|8.19|u16}{|m}") },
		"size":     func() string { return s.spell("{0|0.01|0.29|1|1.5|10|25|999|90000000.00|u16}{|m}") },
		"prefix":   func() string { return s.spell("{|!}1:{ipv4}/{0|24|32}~{|!}2:{ipv6}/{0|33|128}") },
		"substitution": func() string {
			return s.pick(`""`, `"!^.*$!sip:a@example.org!"`, `"!^(.*)$!sip:\\1@example.org!i"`, `"/^\\+(4[0-9]{2,3})([^]a-z]|x)?$/\\2\\/\\1/"`, `!a+[[:digit:]]!!`)
		},
		"modifier": func() string {
			return "${" + s.pick("0", "+3", "10,3", "0,0,d", "1,4,o", "0,2,x", "7,3,X", "0,3,n", "256,7,N", "0,0,n") + "}"
		},
		"hexModifier": func() string { return "${" + s.pick("0,0,x", "16,4,X") + "}" },
		"parameters": func() string {
			var chosen []string
			for _, i := range s.Perm(len(parameterForms))[:1+s.IntN(4)] {
				forms := parameterForms[i]
				if text := s.spell(forms); strings.Contains(forms, "dohpath") {
					chosen = append(chosen, strings.NewReplacer("<", "{", ">", "}").Replace(text))
				} else {
					chosen = append(chosen, text)
				}
			}
			return strings.Join(chosen, " ")
		},
	}[word]
	if !known {
		return word
	}
	return generator()
}

func unsignedOf(data []byte) int { return int(data[0])<<8 | int(data[1]) }

func genericForm(data []byte) string {
	return strings.TrimSpace(fmt.Sprintf(`\# %d %x`, len(data), data))
}

// damage spoils one word, and keeps the quotes in pairs.
func (s speller) damage(text string) string {
	words := append(strings.Fields(text), "")
	i := s.IntN(max(1, len(words)-1))
	word := words[i]
	at := s.IntN(len(word) + 1)
	isPlain := func(from, to int) bool {
		return !strings.Contains(word[from:to], `"`) && !strings.Contains(word[max(0, from-4):min(len(word), to+1)], `\`)
	}
	switch kind := s.IntN(9); {
	case kind == 0:
		words[i] = ""
	case kind == 1:
		words = slices.Insert(words, i, word)
	case kind == 2:
		words = words[:i]
	case kind == 3:
		words[len(words)-1] = s.pick("x", "1", "AA==", ".")
	case kind == 4:
		words[i] = s.pick("x", "-1", "256", "65536", "4294967296", "1.5", "1h", `""`, ".", "-", "0", "1", "2", "3", "253", "254", `\1`, `a\256`)
	case kind == 5 && isPlain(0, len(word)):
		words[i] = s.pick(`"`+word+`"`, s.eitherCase(word))
	case kind == 6 && at < len(word) && isPlain(at, at+1):
		words[i] = word[:at] + word[at+1:]
	case isPlain(at, at) && at > 0 && at < len(word):
		words[i] = word[:at] + s.pick("0", "9", "g", "z", ".", ",", ":", "=", "-", "!", "*", "[", "{") + word[at:]
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

func (s speller) damageBytes(data []byte) []byte {
	data, at := slices.Clone(data), s.IntN(min(len(data), testkit.Pick(s.Rand, 8, 30, len(data)))+1)
	switch kind := s.IntN(4); {
	case kind == 0:
		return data[:at]
	case kind == 1 || at == len(data):
		return append(data, s.bytes(1)...)
	}
	data[at] = testkit.Pick(s.Rand, s.bytes(1)[0], data[at]+1, data[at]-1)
	return data
}

// generateLine returns a $GENERATE line whose owners end with the label.
func (s speller) generateLine(label string) string {
	return "$GENERATE " + s.spell("{0-2|7-7|8-17/4|254-255|14-17/1} {h$|$|$$-$|a\\$$|modifier}."+label+" {|60|IN|1h IN|in 60} ") +
		s.spell(`A 192.0.2.$~CNAME t{modifier}~PTR {modifier}.other.~AAAA 2001:db8::{hexModifier}~MX "$ m$"~TXT {t$|"a$ b"|"\"a $\""}~SRV "0 $ 443 h"~NS ns$.other.`)
}
