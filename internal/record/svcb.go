package record

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// parameters are those of SVCB and HTTPS (RFC 9460 2.2): each a key, a length and a value.
var parameters = &field{measure: repeated(parameterLength), optional: true, mayBeEmpty: true, takesAll: true, read: readParameters, write: writeParameters}

const (
	keyMandatory uint16 = iota
	keyALPN
	keyNoDefaultALPN
	keyPort
	keyIPv4Hint
	keyECH
	keyIPv6Hint
	keyDoHPath
	keyOHTTP

	parameterHead = 4
)

var keyNames = [...]string{"mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath", "ohttp"}

func keyString(key uint16, forOthers bool) string {
	if int(key) < len(keyNames) && (key < keyDoHPath || !forOthers) {
		return keyNames[key]
	}
	return "key" + strconv.Itoa(int(key))
}

// parseKey also reports whether the key is given by its name. If not, its value is written as its bytes.
func (p *Parser) parseKey(word []byte) (key uint16, byName bool, err error) {
	lower := strings.ToLower(string(word))
	if lower != string(word) {
		p.refusedByOthers("a parameter's name in upper case")
	}
	if i := slices.Index(keyNames[:], lower); i >= 0 {
		return uint16(i), true, nil
	}
	key, ok := numbered(lower, "key")
	if !ok || lower != "key"+strconv.Itoa(int(key)) {
		return 0, false, fmt.Errorf("%.80q is not a parameter such as alpn, port or key65000", string(word))
	}
	return key, false, nil
}

func parameterLength(rest []byte) int {
	if len(rest) < parameterHead {
		return malformed
	}
	return parameterHead + int(binary.BigEndian.Uint16(rest[2:]))
}

func eachParameter(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(data) > 0 && yield(binary.BigEndian.Uint16(data), data[parameterHead:parameterLength(data)]) {
			data = data[parameterLength(data):]
		}
	}
}

func readParameters(p *Parser, dst []byte) ([]byte, error) {
	var all [][]byte
	for p.hasWord() {
		keyText, text, hasValue := bytes.Cut(p.word(), []byte("="))
		if hasValue && len(text) == 0 && p.hasWord() && p.words[0].Joined {
			text = p.next().Text
		}
		key, byName, err := p.parseKey(keyText)
		if err != nil {
			return dst, err
		}
		value, err := appendUnescaped(nil, text)
		if err == nil && byName {
			value, err = p.parseValue(key, value)
		}
		if err == nil && len(value) > math.MaxUint16 {
			err = errors.New("it is too long")
		}
		if err != nil {
			return dst, fmt.Errorf("%s: %w", keyString(key, false), err)
		}
		all = append(all, append(appendUnsigned(nil, uint32(key)<<16|uint32(len(value)), parameterHead), value...))
	}
	slices.SortFunc(all, bytes.Compare)
	return append(dst, bytes.Join(all, nil)...), nil
}

func (p *Parser) parseValue(key uint16, text []byte) (value []byte, err error) {
	switch key {
	case keyPort:
		port, err := parseNumber(text, 10, math.MaxUint16)
		return appendUnsigned(nil, port, 2), err
	case keyECH:
		return p.appendBase64(nil, text)
	case keyMandatory, keyALPN, keyIPv4Hint, keyIPv6Hint:
	default:
		return text, nil
	}
	items, err := splitList(text)
	for i := 0; i < len(items) && err == nil; i++ {
		switch item := items[i]; key {
		case keyMandatory:
			var listed uint16
			listed, _, err = p.parseKey(item)
			items[i] = appendUnsigned(nil, uint32(listed), 2)
		case keyALPN:
			items[i], err = closeString(append([]byte{0}, item...), 0, nil)
		case keyIPv4Hint:
			items[i], err = appendIPv4(nil, item)
		case keyIPv6Hint:
			items[i], err = appendIPv6(nil, item)
		}
	}
	if key == keyMandatory {
		slices.SortFunc(items, bytes.Compare)
	}
	return bytes.Join(items, nil), err
}

// splitList is RFC 9460 A.1, where a backslash escapes for a second time.
func splitList(text []byte) (items [][]byte, err error) {
	item := []byte{}
	for i := 0; i <= len(text); i++ {
		switch {
		case i < len(text)-1 && text[i] == '\\':
			i++
			item = append(item, text[i])
		case i < len(text) && text[i] == '\\':
			return nil, errors.New("the list ends in a backslash")
		case i < len(text) && text[i] != ',':
			item = append(item, text[i])
		case len(item) == 0:
			return nil, errors.New("the list has an empty item")
		default:
			items, item = append(items, item), []byte{}
		}
	}
	return items, nil
}

func writeParameters(dst []byte, v value) []byte {
	start := len(dst)
	for key, data := range eachParameter(v.data) {
		if len(dst) > start {
			dst = append(dst, ' ')
		}
		if dst = append(dst, keyString(key, v.forOthers)...); len(data) > 0 {
			dst = appendQuoted(append(dst, '='), valueText(key, data, v.forOthers))
		}
	}
	return dst
}

func valueText(key uint16, data []byte, forOthers bool) []byte {
	var items [][]byte
	switch key {
	case keyPort:
		return writeDecimal(nil, value{data: data})
	case keyECH:
		return base64.StdEncoding.AppendEncode(nil, data)
	case keyMandatory:
		for listed := range slices.Chunk(data, 2) {
			items = append(items, []byte(keyString(uint16(unsigned(listed)), forOthers)))
		}
	case keyALPN:
		for ; len(data) > 0; data = data[1+int(data[0]):] {
			items = append(items, []byte(strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(string(data[1:1+int(data[0])]))))
		}
	case keyIPv4Hint, keyIPv6Hint:
		for addr := range slices.Chunk(data, hintLen(key)) {
			items = append(items, writeAddress(nil, value{data: addr}))
		}
	default:
		return data
	}
	return bytes.Join(items, []byte(","))
}

func hintLen(key uint16) int {
	if key == keyIPv4Hint {
		return net.IPv4len
	}
	return net.IPv6len
}

func checkBinding(data []byte) error {
	var keys []uint16
	var mandatory []byte
	for key, value := range eachParameter(data[2+nameLength(data[2:]):]) {
		if len(keys) > 0 && key <= keys[len(keys)-1] {
			return fmt.Errorf("%s is given twice, or out of order", keyString(key, false))
		}
		if want := lackOf(key, value); want != "" {
			return fmt.Errorf("%s needs %s", keyString(key, false), want)
		}
		if keys = append(keys, key); key == keyMandatory {
			mandatory = value
		}
	}
	has := func(key uint16) bool { _, found := slices.BinarySearch(keys, key); return found }
	last := keyMandatory
	for listed := range slices.Chunk(mandatory, 2) {
		key := uint16(unsigned(listed))
		if key <= last || !has(key) {
			return fmt.Errorf("mandatory must list other parameters of the record, each once, which %s is not", keyString(key, false))
		}
		last = key
	}
	switch {
	case has(keyNoDefaultALPN) && !has(keyALPN):
		return errors.New("no-default-alpn needs alpn beside it")
	case data[0]|data[1] == 0 && keys != nil:
		return caution("with the priority 0 it is an alias, and clients ignore its parameters")
	}
	return nil
}

// dohTemplate is a path (RFC 6570) with the variable dns in one of its expressions (RFC 9461 5).
var dohTemplate = regexp.MustCompile(`^/.*\{[+#./;?&]?([^{},]+,)*dns(\*|:[1-9][0-9]{0,3})?(,[^{},]+)*\}`)

// lackOf says what a value should be, if it is not.
func lackOf(key uint16, value []byte) (want string) {
	ok := true
	switch key {
	case keyMandatory:
		ok, want = len(value) > 0 && len(value)%2 == 0, "a list of parameters"
	case keyALPN:
		id := func(rest []byte) int { return cmp.Or(int(rest[0]), malformed-1) + 1 }
		ok, want = len(value) > 0 && repeated(id)(nil, value) == len(value), "a list of protocols"
	case keyNoDefaultALPN, keyOHTTP:
		ok, want = len(value) == 0, "no value"
	case keyPort:
		ok, want = len(value) == 2, "a number of 16 bits"
	case keyIPv4Hint, keyIPv6Hint:
		ok, want = len(value) > 0 && len(value)%hintLen(key) == 0, "a list of addresses"
	case keyDoHPath:
		ok, want = utf8.Valid(value) && dohTemplate.Match(value), "a path such as /dns-query{?dns}"
	}
	if ok {
		return ""
	}
	return want
}
