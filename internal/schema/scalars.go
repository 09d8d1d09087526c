package schema

import (
	"bytes"
	"regexp"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	// longestEscape is how many bytes one character can take: a surrogate pair.
	longestEscape = 12
	// Matches that the budget cannot vouch for get this long for one input, in all.
	matchTime        = time.Second
	matchTimePerByte = 200 * time.Nanosecond
)

func (w *walker) checkWord(n *node, at int) int {
	if n.literals != nil && bytes.IndexByte(n.literals.words, w.input[at]) < 0 {
		return w.refuse(n, at)
	}
	return w.skip(at)
}

func (w *walker) checkString(n *node, at int) int {
	s, end := n.source, w.skip(at)
	size := end - at - 2
	fewest := (size + longestEscape - 1) / longestEscape
	if !within(size, s.MinLength, s.MaxLength) || fewest < s.MinLength {
		w.budget -= 2 * int64(size)
		if !within(countCharacters(w.input[at+1:end-1]), s.MinLength, s.MaxLength) {
			return w.refuse(n, at)
		}
	}
	if n.literals == nil && s.Pattern == nil {
		return end
	}
	text := w.unquote(at, end)
	if n.literals != nil && !n.literals.strings[string(text)] || s.Pattern != nil && !w.matches(s.Pattern, text, at) {
		return w.refuse(n, at)
	}
	return end
}

// unquote allocates only for a string with escapes.
func (w *walker) unquote(at, end int) []byte {
	text := w.input[at+1 : end-1]
	if bytes.IndexByte(text, '\\') < 0 {
		return text
	}
	w.budget -= costEntry + 4*int64(len(text))
	text, _ = jsontext.AppendUnquote(make([]byte, 0, len(text)), w.input[at:end]) // known to be valid
	return text
}

// countCharacters counts the code points of a string's content, as written.
func countCharacters(text []byte) (count int) {
	for {
		i := bytes.IndexByte(text, '\\')
		if i < 0 {
			return count + countRunes(text)
		}
		count += countRunes(text[:i])
		if text[i+1] != 'u' {
			count, text = count+1, text[i+2:]
			continue
		}
		if isLowSurrogate := text[i+2]|0x20 == 'd' && text[i+3]|0x20 >= 'c'; !isLowSurrogate {
			count++
		}
		text = text[i+6:]
	}
}

// countRunes is utf8.RuneCount for valid text, without the copy that it makes.
func countRunes(text []byte) (count int) {
	for _, c := range text {
		if utf8.RuneStart(c) {
			count++
		}
	}
	return count
}

// matches falls back on a clock where the worst case is too dear, because most
// patterns are far quicker than their worst case.
func (w *walker) matches(pattern *regexp.Regexp, text []byte, at int) bool {
	if cost := costEntry + w.patterns.cost(pattern, len(text)); cost < w.budget-baseBudget/2 && cost < libraryBudget {
		w.budget -= cost
		return pattern.Match(text)
	}
	if w.stopped != "" {
		return false
	}
	if w.deadline.IsZero() {
		w.deadline = time.Now().Add(matchTime + time.Duration(len(w.input))*matchTimePerByte)
	}
	reader := &hurriedReader{text: text, deadline: w.deadline}
	matched := pattern.MatchReader(reader)
	if reader.expired {
		w.stop(at, tooCostly)
	}
	return matched && !reader.expired
}

func (w *walker) checkNumber(n *node, at int) int {
	end := w.skip(at)
	if !n.comparesNumber {
		return end
	}
	text := w.input[at:end]
	integer, isInteger := smallInteger(text)
	value := float64(integer)
	if !isInteger {
		var ok bool
		w.budget -= costEntry
		if value, ok = approximate(text); !ok || n.literals != nil || n.integer && bytes.ContainsAny(text, ".eE") {
			return undecided
		}
	}
	if n.literals != nil && !n.literals.integers[integer] {
		return w.refuse(n, at)
	}
	// Rounding keeps order, so only a tie needs exact arithmetic.
	for _, b := range n.bounds {
		switch {
		case value*b.sign > b.limit*b.sign:
		case value == b.limit && (!isInteger || !b.exact):
			return undecided
		case value != b.limit || !b.inclusive:
			return w.refuse(n, at)
		}
	}
	return end
}

// smallInteger parses plain digits that a float64 holds exactly.
func smallInteger(text []byte) (value int64, ok bool) {
	digits := text
	if text[0] == '-' {
		digits = text[1:]
	}
	if len(digits) > 15 {
		return 0, false
	}
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		value = value*10 + int64(c-'0')
	}
	if text[0] == '-' {
		value = -value
	}
	return value, true
}

// approximate rounds a short number with an exponent of at most two digits.
func approximate(text []byte) (float64, bool) {
	if e := bytes.IndexAny(text, "eE"); len(text) > 32 || e >= 0 && len(bytes.TrimLeft(text[e+1:], "+-")) > 2 {
		return 0, false
	}
	value, err := strconv.ParseFloat(string(text), 64)
	return value, err == nil
}
