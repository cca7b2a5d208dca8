package record

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// location is the whole of LOC's data (RFC 1876), whose text has its parts in another order. All of it is in integers.
var location = &field{measure: measureLocation, takesAll: true, read: readLocation, write: writeLocation}

const (
	locationLen = 16
	// equator is the value of an angle of zero. Angles are in thousandths of a second.
	equator   = 1 << 31
	perMinute = 60_000
	perDegree = 60 * perMinute
	// seaLevel is the value of an altitude of zero. Lengths are in centimetres.
	seaLevel   = 100_000 * 100
	largestLen = 90_000_000 * 100
)

// measureLocation lets pass the versions after 0, of which nothing is known.
func measureLocation(_, rest []byte) int {
	if len(rest) > 0 && rest[0] != 0 {
		return len(rest)
	}
	return locationLen
}

func checkLocation(data []byte) error {
	if data[0] != 0 {
		return nil
	}
	for _, size := range data[1:4] {
		if digit, power := size>>4, size&0xf; size != 0 && (digit == 0 || digit > 9 || power > 9) {
			return errors.New("a size or a precision is not a digit and a power of ten")
		}
	}
	for i, most := range [...]int64{90, 180} {
		if angle := int64(binary.BigEndian.Uint32(data[4+4*i:])) - equator; max(angle, -angle) > most*perDegree {
			return fmt.Errorf("an angle is over %d degrees", most)
		}
	}
	return nil
}

func readLocation(p *Parser, dst []byte) ([]byte, error) {
	latitude, err := p.readAngle(90, 'N', 'S')
	if err != nil {
		return dst, err
	}
	longitude, err := p.readAngle(180, 'E', 'W')
	if err != nil {
		return dst, err
	}
	altitude, err := p.readAltitude()
	sizes := [...]byte{0x12, 0x16, 0x13} // 1 m, 10,000 m and 10 m
	for i := 0; err == nil && i < len(sizes) && p.hasWord(); i++ {
		sizes[i], err = p.readSize()
	}
	dst = append(append(dst, 0), sizes[:]...)
	return appendUnsigned(appendUnsigned(appendUnsigned(dst, latitude, 4), longitude, 4), altitude, 4), err
}

func (p *Parser) readAngle(mostDegrees int64, positive, negative byte) (uint32, error) {
	var angle int64
	units := [...]struct {
		places     int
		most, each int64
	}{{0, mostDegrees, perDegree}, {0, 59, perMinute}, {3, perMinute - 1, 1}}
	for part := 0; p.hasWord(); part++ {
		word := p.word()
		if side := bytes.ToUpper(word); part > 0 && len(side) == 1 && (side[0] == positive || side[0] == negative) {
			if side[0] != word[0] {
				p.refusedByOthers("N, S, E or W in lower case")
			}
			if angle > mostDegrees*perDegree {
				return 0, fmt.Errorf("an angle is over %d degrees", mostDegrees)
			}
			if side[0] == negative {
				angle = -angle
			}
			return uint32(equator + angle), nil
		}
		if part == len(units) {
			return 0, fmt.Errorf("%.80q stands where %c or %c should", string(word), positive, negative)
		}
		value, err := p.decimal(word, units[part].places, units[part].most)
		if err != nil {
			return 0, err
		}
		angle += value * units[part].each
	}
	return 0, errTooFewWords
}

func (p *Parser) readAltitude() (uint32, error) {
	if !p.hasWord() {
		return 0, errTooFewWords
	}
	word := p.metres()
	if depth, isBelow := bytes.CutPrefix(word, []byte("-")); isBelow {
		value, err := p.decimal(depth, 2, seaLevel)
		return uint32(seaLevel - value), err
	}
	value, err := p.decimal(bytes.TrimPrefix(word, []byte("+")), 2, math.MaxUint32-seaLevel)
	return uint32(seaLevel + value), err
}

// readSize keeps the first digit alone, as the wire form has no more.
func (p *Parser) readSize() (byte, error) {
	value, err := p.decimal(p.metres(), 2, largestLen)
	var power byte
	for ; value > 9; value /= 10 {
		power++
	}
	return byte(value)<<4 | power, err
}

func (p *Parser) metres() []byte {
	word := p.word()
	if number, ok := bytes.CutSuffix(word, []byte("M")); ok {
		p.refusedByOthers("M for metres")
		return number
	}
	return bytes.TrimSuffix(word, []byte("m"))
}

// decimal returns the number times ten to the power of places.
func (p *Parser) decimal(word []byte, places int, most int64) (int64, error) {
	whole, fraction, hasPoint := bytes.Cut(word, []byte("."))
	ok := len(whole)+len(fraction) > 0 && allDigits(whole) && allDigits(fraction) && (places > 0 || !hasPoint)
	var value int64
	for i := 0; ok && i < len(whole)+places; i++ {
		switch value *= 10; {
		case i < len(whole):
			value += int64(whole[i] - '0')
		case i-len(whole) < len(fraction):
			value += int64(fraction[i-len(whole)] - '0')
		}
		ok = value <= most
	}
	if !ok {
		return 0, fmt.Errorf("%.80q is not a number from 0 to %.*f", string(word), places, float64(most)/math.Pow10(places))
	}
	if len(fraction) > places {
		p.refusedByOthers(fmt.Sprintf("more than %d decimals, of which the rest were dropped", places))
	}
	return value, nil
}

func writeLocation(dst []byte, v value) []byte {
	if v.data[0] != 0 {
		return dst
	}
	for i, sides := range [...]string{"NS", "EW"} {
		angle, side := int64(binary.BigEndian.Uint32(v.data[4+4*i:]))-equator, sides[0]
		if angle < 0 {
			angle, side = -angle, sides[1]
		}
		dst = fmt.Appendf(dst, "%d %d %d.%03d %c ", angle/perDegree, angle/perMinute%60, angle%perMinute/1000, angle%1000, side)
	}
	altitude := int64(binary.BigEndian.Uint32(v.data[12:])) - seaLevel
	if altitude < 0 {
		dst, altitude = append(dst, '-'), -altitude
	}
	dst = appendMetres(dst, altitude)
	for _, size := range v.data[1:4] {
		dst = appendMetres(append(dst, ' '), int64(size>>4)*int64(math.Pow10(int(size&0xf))))
	}
	return dst
}

func appendMetres(dst []byte, centimetres int64) []byte {
	if centimetres%100 == 0 {
		return fmt.Appendf(dst, "%dm", centimetres/100)
	}
	return fmt.Appendf(dst, "%d.%02dm", centimetres/100, centimetres%100)
}
