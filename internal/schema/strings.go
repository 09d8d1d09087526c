package schema

import (
	"bytes"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// longestEscape is how many bytes one character can take: a surrogate pair.
const longestEscape = 12

// checkWord is for null, true and false.
func (w *walker) checkWord(n *node, at int) int {
	if n.literals != nil && !n.literals.canonical[string(w.input[at:at+1])] {
		return w.refuse(n, at, ruleLiterals)
	}
	return w.skip(at)
}

func (w *walker) checkString(n *node, at int) int {
	end := w.skip(at)
	size := end - at - 2
	fewest := (size + longestEscape - 1) / longestEscape
	if !n.length.holds(size) || fewest < n.length.least {
		w.budget -= 2 * int64(size)
		if !n.length.holds(countCharacters(w.input[at+1 : end-1])) {
			return w.refuse(n, at, ruleLength)
		}
	}
	if n.literals == nil && n.pattern == nil {
		return end
	}
	text := w.unquote(at, end)
	switch {
	case n.literals != nil && !n.literals.strings[string(text)]:
		return w.refuse(n, at, ruleLiterals)
	case n.pattern != nil && !w.matches(n.pattern, text, at):
		return w.refuse(n, at, rulePattern)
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
