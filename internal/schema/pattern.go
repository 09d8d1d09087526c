package schema

import (
	"io"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	maxPatternLength = 4096
	// scriptSpaces ends in a range, so that a hyphen after it stays a hyphen.
	scriptSpaces = `\t-\r \x{a0}\x{1680}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}\x{feff}\x{2000}-\x{200a}`
)

// patternSizes holds about how many instructions each pattern compiles to.
type patternSizes map[string]int64

// cost is the most that matching length bytes can take.
func (p patternSizes) cost(pattern *regexp.Regexp, length int) int64 {
	return costMatchStep * p[pattern.String()] * int64(length+1)
}

var scriptToken = regexp.MustCompile(`(?s)\\u[0-9a-fA-F]{4}|\\u\{[0-9a-fA-F]+\}|\\Q.*?(?:\\E|$)|\\.|\[:\^?[a-z]+:\]|\[\^?\]|.`)

// translatePattern respells a JavaScript pattern for Go, and measures it. It
// fails for what Go cannot match alike: lookaround, back references, surrogates.
func translatePattern(pattern string) (translated string, size int64, ok bool) {
	if len(pattern) > maxPatternLength {
		return "", 0, false
	}
	var out strings.Builder
	inClass := false
	for _, token := range scriptToken.FindAllString(pattern, -1) {
		switch {
		case len(token) > 2 && token[1] == 'u':
			digits := strings.ToLower(strings.Trim(token[2:], "{}"))
			if len(digits) == 4 && "d800" <= digits && digits <= "dfff" {
				return "", 0, false
			}
			token = `\x{` + digits + `}`
		case token == `\s` && inClass:
			token = scriptSpaces
		case token == `\s`:
			token = "[" + scriptSpaces + "]"
		case token == `\S` && !inClass:
			token = "[^" + scriptSpaces + "]"
		case token == "[^]" && !inClass:
			token = `(?s:.)`
		case token == "[]" && !inClass:
			return "", 0, false
		case strings.HasPrefix(token, "[:"): // a POSIX class, as Go and Rust have
		case token[0] == '[' && inClass:
			inClass = !strings.HasSuffix(token, "]")
			token = `\` + token
		case token == "[", token == "]":
			inClass = token == "["
		}
		out.WriteString(token)
	}
	tree, err := syntax.Parse(out.String(), syntax.Perl)
	if err != nil {
		return "", 0, false
	}
	return out.String(), programSize(tree), true
}

var (
	unicodeClass = regexp.MustCompile(`\\[pP]`)
	ignoresCase  = regexp.MustCompile(`\(\?[a-zA-Z-]*i`)
	wideRangeEnd = regexp.MustCompile(`-(?:\\[xu]\{([0-9a-fA-F]+)|\\u([0-9a-fA-F]{4})|([^\x00-\x7f]))`)
)

// parseCost estimates, in instructions, the parser's work that neither a pattern's
// length nor its program shows. It sorts a table for each Unicode class, and
// under (?i) visits every character of a range: milliseconds for six bytes.
func parseCost(pattern string) int64 {
	const perClass, charactersPerInstruction = 64, 32
	cost := perClass * int64(len(unicodeClass.FindAllStringIndex(pattern, -1)))
	if !ignoresCase.MatchString(pattern) {
		return cost
	}
	for _, match := range wideRangeEnd.FindAllStringSubmatch(pattern, -1) {
		last, err := strconv.ParseInt(match[1]+match[2], 16, 32)
		if err != nil {
			char, _ := utf8.DecodeRuneInString(match[3])
			last = int64(char)
		}
		cost += last / charactersPerInstruction
	}
	return cost
}

func programSize(tree *syntax.Regexp) int64 {
	size := int64(1 + len(tree.Rune))
	if tree.Op == syntax.OpCharClass {
		size = int64(1 + len(tree.Rune)/32)
	}
	for _, sub := range tree.Sub {
		size += programSize(sub)
	}
	if tree.Op == syntax.OpRepeat {
		size *= int64(max(tree.Min, tree.Max, 1))
	}
	return size
}

// A hurriedReader ends early at its deadline, which interrupts a match.
type hurriedReader struct {
	text     []byte
	deadline time.Time
	reads    int
	expired  bool
}

func (r *hurriedReader) ReadRune() (rune, int, error) {
	if r.reads%256 == 0 && time.Now().After(r.deadline) {
		r.expired = true
	}
	r.reads++
	if r.expired || len(r.text) == 0 {
		return 0, 0, io.EOF
	}
	char, size := utf8.DecodeRune(r.text)
	r.text = r.text[size:]
	return char, size, nil
}
