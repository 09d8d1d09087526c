package jsonscan

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	everyByte = 0x0101010101010101
	highBits  = 0x80 * everyByte
)

// special sets the high bit of the first byte in word that is a quote, a
// backslash, a control character or not ASCII. Later bytes may be set wrongly.
// Flipping bit 1 moves the quote next to the controls, so one test finds both.
func special(word uint64) uint64 {
	return ((word ^ 0x02*everyByte) - 0x21*everyByte) | ((word ^ '\\'*everyByte) - everyByte) | word
}

// skipPlain returns a position from i on that is not inside an escape, before
// which nothing needs a closer look.
func skipPlain(data []byte, i int) int {
	for ; i+8 <= len(data); i += 8 {
		if found := special(binary.LittleEndian.Uint64(data[i:])) & highBits; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
		if hasBlocks && i+64 <= len(data) {
			i += skipBlocks(data[i:]) - 8
		}
	}
	for i < len(data) && special(uint64(data[i]))&0x80 == 0 {
		i++
	}
	return i
}

// shortText is how far a string is read a word at a time. Most are plain, and end
// before blocks would pay.
const shortText = 64

// skipWords is the quick part of skipPlain. It stops early in a long string, and
// near the end of data.
func skipWords(data []byte, i int) int {
	for last := min(i+shortText, len(data)-8); i <= last; i += 8 {
		if found := special(binary.LittleEndian.Uint64(data[i:i+8])) & highBits; found != 0 {
			return i + bits.TrailingZeros64(found)>>3
		}
	}
	return i
}

// text checks the string that starts at i and returns the position after it.
func (s *Scanner) text(i int) int {
	i = skipWords(s.data, i+1)
	if i < len(s.data) && s.data[i] == '"' {
		return i + 1
	}
	return s.restOfText(i)
}

func (s *Scanner) restOfText(i int) int {
	data := s.data
	for i = skipPlain(data, i); i < len(data); i = skipPlain(data, i) {
		switch c := data[i]; {
		case c == '"':
			return i + 1
		case c == '\\':
			i = skipCommonEscapes(data, i)
			if i < len(data) && data[i] == '\\' {
				if i = s.unicodeEscape(i); i == Invalid {
					return Invalid
				}
			}
		case c < ' ':
			return Invalid
		default:
			i = s.multibyte(i)
		}
	}
	return Invalid
}

var shortEscape = [256]bool{'"': true, '\\': true, '/': true, 'b': true, 'f': true, 'n': true, 'r': true, 't': true}

var hexDigit = func() (digits [256]bool) {
	for _, c := range "0123456789abcdefABCDEF" {
		digits[c] = true
	}
	return digits
}()

// skipCommonEscapes passes a run of short escapes and of those for control characters,
// of which binary output can have millions.
func skipCommonEscapes(data []byte, i int) int {
	for {
		rest := data[i:]
		switch {
		case len(rest) >= 6 && string(rest[:4]) == `\u00` && hexDigit[rest[4]] && hexDigit[rest[5]]:
			i += 6
		case len(rest) >= 2 && rest[0] == '\\' && shortEscape[rest[1]]:
			i += 2
		default:
			return i
		}
	}
}

func (s *Scanner) multibyte(i int) int {
	for i < len(s.data) && s.data[i] >= utf8.RuneSelf {
		_, size := utf8.DecodeRune(s.data[i:])
		if size == 1 && s.Flaw == "" {
			s.flaw("is not UTF-8 at byte %d: send binary data as base64", i)
		}
		i += size
	}
	return i
}

func (s *Scanner) unicodeEscape(i int) int {
	const size = len(`\u0000`)
	r := hexEscape(s.data[i:])
	switch {
	case r == Invalid:
		return Invalid
	case !utf16.IsSurrogate(r):
		return i + size
	case utf16.DecodeRune(r, hexEscape(s.data[i+size:])) != utf8.RuneError:
		return i + 2*size
	}
	if s.Flaw == "" {
		s.flaw(`holds half a surrogate pair (\u%x): cut strings between characters`, r)
	}
	return i + size
}

func hexEscape(data []byte) rune {
	if len(data) < 6 || data[0] != '\\' || data[1] != 'u' {
		return Invalid
	}
	var r rune
	for _, c := range data[2:6] {
		switch {
		case c-'0' <= 9:
			r = r<<4 | rune(c-'0')
		case (c|0x20)-'a' <= 5:
			r = r<<4 | rune((c|0x20)-'a'+10)
		default:
			return Invalid
		}
	}
	return r
}
