// Package jsonscan checks and walks JSON text in place, without decoding it.
// Tests hold it equal to jsontext.
package jsonscan

import (
	"bytes"
	"fmt"
	"slices"
)

// Invalid is the position returned for text that is not JSON.
const Invalid = -1

// Scanner makes one strict pass over a document. It can be reused.
//
// It tells two kinds of fault apart. Text that is not JSON stops the scan. A
// flaw is JSON that readers disagree about or choke on: a repeated key, broken
// Unicode, too much nesting. The scan goes on past a flaw, so that the call it
// belongs to can be found and failed alone.
type Scanner struct {
	// Flaw describes the first flaw, or is empty.
	Flaw string

	data     []byte
	maxDepth int
	keys     []key // of every object that is still open
}

type key struct {
	start, end uint32 // with the quotes
	escaped    bool   // or may be
}

// Reset starts on a new document.
func (s *Scanner) Reset(data []byte, maxDepth int) {
	const keep = 1024
	if cap(s.keys) > keep {
		s.keys = nil
	}
	s.data, s.maxDepth, s.keys, s.Flaw = data, maxDepth, s.keys[:0], ""
}

// Document reports whether the whole text is one JSON value.
func (s *Scanner) Document() bool {
	end := s.Value(SkipSpace(s.data, 0), 0)
	return end != Invalid && SkipSpace(s.data, end) == len(s.data)
}

// Value checks the value that starts at i, inside depth containers, and
// returns the position after it.
func (s *Scanner) Value(i, depth int) int {
	if i >= len(s.data) {
		return Invalid
	}
	switch c := s.data[i]; c {
	case '"':
		return s.text(i)
	case '{', '[':
		if depth >= s.maxDepth {
			s.flaw("is nested more than %d deep", s.maxDepth)
			return s.tooDeep(i)
		}
		if c == '[' {
			return s.array(i, depth+1)
		}
		return s.object(i, depth+1, nil)
	case 't':
		return s.literal(i, "true")
	case 'f':
		return s.literal(i, "false")
	case 'n':
		return s.literal(i, "null")
	}
	return number(s.data, i)
}

// Object checks the object that starts at i. member gets each decoded name
// and where its value starts; it must check the value and return its end.
func (s *Scanner) Object(i int, member func(name []byte, at int) int) int {
	return s.object(i, 0, member)
}

// object checks the values itself, at that depth, if member is nil. Small objects
// are most of what is scanned, so a short plain key or string takes no call.
func (s *Scanner) object(i, depth int, member func(name []byte, at int) int) int {
	data, first := s.data, len(s.keys)
	i = SkipSpace(data, i+1)
	if holds(data, i, '}') {
		return i + 1
	}
	var seen, twice uint64 // bits for the names so far; equal names share one
	for holds(data, i, '"') {
		k := key{start: uint32(i)}
		end := skipWords(data, i+1)
		name := data[i+1 : end]
		if holds(data, end, '"') {
			end++
		} else {
			end = s.restOfText(end)
			if end == Invalid {
				break
			}
			k.escaped, name = true, Unquote(data[i:end])
		}
		k.end = uint32(end)
		s.keys = append(s.keys, k)
		bit := uint64(1)
		if n := len(name); n > 0 {
			bit <<= (uint(n)*11 + uint(name[0])*5 + uint(name[n-1])) % 64
		}
		seen, twice = seen|bit, twice|seen&bit

		if !holds(data, end, ':') {
			end = SkipSpace(data, end)
			if !holds(data, end, ':') {
				break
			}
		}
		i = end + 1
		switch {
		case member != nil:
			i = member(name, SkipSpace(data, i))
		case i < len(data) && data[i]-'0' <= 9:
			i = number(data, i)
		case holds(data, i, '"'):
			i = skipWords(data, i+1)
			if holds(data, i, '"') {
				i++
			} else {
				i = s.restOfText(i)
			}
		default:
			i = s.Value(SkipSpace(data, i), depth)
		}
		if holds(data, i, ',') && holds(data, i+1, '"') {
			i++
			continue
		}
		if i == Invalid {
			break
		}

		i = SkipSpace(data, i)
		if holds(data, i, '}') {
			if twice != 0 {
				s.findRepeat(s.keys[first:])
			}
			s.keys = s.keys[:first]
			return i + 1
		}
		if !holds(data, i, ',') {
			break
		}
		i = SkipSpace(data, i+1)
	}
	return Invalid
}

// holds reports whether data has the byte c at position i.
func holds(data []byte, i int, c byte) bool { return uint(i) < uint(len(data)) && data[i] == c }

func (s *Scanner) name(k key) []byte {
	if k.escaped {
		return Unquote(s.data[k.start:k.end])
	}
	return s.data[k.start+1 : k.end-1]
}

func (s *Scanner) findRepeat(keys []key) {
	const few = 12 // below this, comparing every pair beats sorting
	if len(keys) <= few {
		for i := 1; i < len(keys); i++ {
			name := s.name(keys[i])
			for _, earlier := range keys[:i] {
				if bytes.Equal(name, s.name(earlier)) {
					s.flaw("repeats the key %.80q", name)
					return
				}
			}
		}
		return
	}
	slices.SortFunc(keys, func(a, b key) int { return bytes.Compare(s.name(a), s.name(b)) })
	for i := 1; i < len(keys); i++ {
		if name := s.name(keys[i]); bytes.Equal(name, s.name(keys[i-1])) {
			s.flaw("repeats the key %.80q", name)
			return
		}
	}
}

func (s *Scanner) array(i, depth int) int {
	data := s.data
	if i = SkipSpace(data, i+1); i < len(data) && data[i] == ']' {
		return i + 1
	}
	for {
		if i = s.Value(i, depth); i == Invalid {
			return Invalid
		}
		if i = SkipSpace(data, i); i < len(data) && data[i] == ']' {
			return i + 1
		}
		if i >= len(data) || data[i] != ',' {
			return Invalid
		}
		i = SkipSpace(data, i+1)
	}
}

// tooDeep only counts brackets: the value is flawed, so nothing will use it.
func (s *Scanner) tooDeep(i int) int {
	for depth := 0; i < len(s.data); i++ {
		switch s.data[i] {
		case '"':
			if i = s.text(i); i == Invalid {
				return Invalid
			}
			i--
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return Invalid
}

func (s *Scanner) literal(i int, word string) int {
	if end := i + len(word); end <= len(s.data) && string(s.data[i:end]) == word {
		return end
	}
	return Invalid
}

func (s *Scanner) flaw(format string, arg any) {
	if s.Flaw == "" {
		s.Flaw = fmt.Sprintf(format, arg)
	}
}

func number(data []byte, i int) int {
	if data[i] == '-' {
		i++
	}
	if i < len(data) && data[i] == '0' {
		i++
	} else if i = digits(data, i); i == Invalid {
		return Invalid
	}
	if i < len(data) && data[i] == '.' {
		if i = digits(data, i+1); i == Invalid {
			return Invalid
		}
	}
	if i < len(data) && data[i]|0x20 == 'e' {
		if i++; i < len(data) && (data[i] == '+' || data[i] == '-') {
			i++
		}
		return digits(data, i)
	}
	return i
}

func digits(data []byte, start int) int {
	i := start
	for i < len(data) && data[i]-'0' <= 9 {
		i++
	}
	if i == start {
		return Invalid
	}
	return i
}
