package schema

import (
	"errors"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dlclark/regexp2/v2"
)

// A pattern has exactly one of linear, backtracking and unenforceable.
type pattern struct {
	source string
	// linear is Go's engine, which is used wherever it can be made to read the
	// pattern as JavaScript does. instructions is about how large its program is.
	linear       *regexp.Regexp
	instructions int64
	backtracking *regexp2.Regexp
	// unenforceable is the reason for refusing every text.
	unenforceable string
}

const (
	maxLinearLength = 32 << 10
	// linearAllowance is how many instructions a schema's linear patterns may have
	// beyond one for each byte of its text.
	linearAllowance = 8192
	// backtrackingAllowance is how many microseconds compiling its other patterns may take.
	backtrackingAllowance = 250_000
	// maxBacktrackingStack is in words. It lets a group repeat some 200,000 times.
	maxBacktrackingStack = 1 << 21

	bytesPerInstruction = 100
	bytesPerMicrosecond = 16
)

// A patternCompiler compiles the patterns of one schema. Neither engine can be
// interrupted while it compiles, so each has an allowance that is charged first.
type patternCompiler struct {
	linearRoom, backtrackingRoom int64
	size                         int64 // about how many bytes the patterns hold
}

func (c *patternCompiler) compile(source string) (*pattern, error) {
	p := &pattern{source: source}
	tokens := tokenize(source)
	if c.compileLinear(p, tokens) {
		return p, nil
	}
	return p, c.compileBacktracking(p, tokens)
}

func (c *patternCompiler) compileLinear(p *pattern, tokens []string) bool {
	if len(p.source) > maxLinearLength {
		return false
	}
	respelt, possible := respell(p.source, tokens)
	cost := parseCost(p.source)
	if !possible || cost >= c.linearRoom {
		return false
	}
	c.linearRoom -= cost
	c.size += cost * bytesPerInstruction
	tree, err := syntax.Parse(respelt, syntax.Perl)
	if err != nil || programSize(tree) > c.linearRoom {
		return false
	}
	p.instructions = programSize(tree)
	c.linearRoom -= p.instructions
	c.size += p.instructions*bytesPerInstruction + int64(len(respelt))
	p.linear, err = regexp.Compile(respelt)
	return err == nil
}

// compileBacktracking tries JavaScript with the u flag, which JSON Schema names,
// then without it, and last the syntax that Python, Rust and Go share.
func (c *patternCompiler) compileBacktracking(p *pattern, tokens []string) error {
	cost := backtrackingCost(p.source, tokens)
	if cost > c.backtrackingRoom {
		return errors.New("it is too large to compile")
	}
	c.backtrackingRoom -= cost
	c.size += cost * bytesPerMicrosecond
	dialects := []regexp2.RegexOptions{regexp2.ECMAScript | regexp2.Unicode, regexp2.ECMAScript, regexp2.RE2}
	if slices.ContainsFunc(tokens, plainWithoutUnicodeFlag.MatchString) {
		dialects = slices.Delete(dialects, 1, 2)
	}
	for _, dialect := range dialects {
		compiled, err := regexp2.Compile(strings.Join(tokens, ""), dialect, regexp2.OptionMaxBacktrackingStackSize(maxBacktrackingStack))
		if err == nil {
			p.backtracking = compiled
			return nil
		}
	}
	return errors.New("it is not a regular expression")
}

var (
	patternToken = regexp.MustCompile(`(?s)\\u[0-9a-fA-F]{4}|\\u\{[0-9a-fA-F]+\}|\\Q.*?(?:\\E|$)|\\.|\[:\^?[a-z]+:\]|\[\^?\]|.`)
	// Without its u flag, JavaScript would take these for plain letters, which no author means.
	plainWithoutUnicodeFlag = regexp.MustCompile(`^(?:\\[AzZpPQ]|\\u\{|\[:)`)
	// Go parses these, but not as JavaScript does: groups with flags, and counts with leading zeros.
	misreadByGo = regexp.MustCompile(`\(\?[ims-]+:|\{(?:\d+,)?0\d`)
	// JavaScript has no flags outside a group, so such a pattern was written for Go's kind of engine.
	dotMatchesAll = regexp.MustCompile(`\(\?[imU]*s[imU-]*\)`)
)

// tokenize splits a pattern into characters and escapes. In [\w-a-c], JavaScript
// spends the a on a failed range, so the second hyphen is plain. Both engines need telling.
func tokenize(source string) []string {
	tokens := patternToken.FindAllString(source, -1)
	for i := 3; i < len(tokens); i++ {
		if tokens[i] == "-" && tokens[i-2] == "-" && slices.Contains([]string{`\d`, `\D`, `\s`, `\S`, `\w`, `\W`}, tokens[i-3]) {
			tokens[i] = `\x2d`
		}
	}
	return tokens
}

// JavaScript's \s and \S, for use inside a class. Each begins with a class, so that
// no range can end in it, and ends in a range, so that a hyphen after it stays a hyphen.
const (
	scriptSpaces    = `\s\v\x{a0}\x{1680}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}\x{feff}\x{2000}-\x{200a}`
	scriptNonSpaces = `\w\x00-\x08\x0e-\x1f!-\x9f\xa1-\x{167f}\x{1681}-\x{1fff}\x{200b}-\x{2027}\x{202a}-\x{202e}` +
		`\x{2030}-\x{205e}\x{2060}-\x{2fff}\x{3001}-\x{fefe}\x{ff00}-\x{10ffff}`
)

// respell writes a JavaScript pattern so that Go reads it alike, if Go can parse
// it at all. Go's own syntax, such as \A or [[:alpha:]], is left as it is.
func respell(source string, tokens []string) (respelt string, possible bool) {
	if misreadByGo.MatchString(source) {
		return "", false
	}
	var out strings.Builder
	inClass, keepsDot := false, dotMatchesAll.MatchString(source)
	for _, token := range tokens {
		switch {
		case len(token) > 2 && token[:2] == `\u`:
			digits := strings.ToLower(strings.Trim(token[2:], "{}"))
			if len(digits) == 4 && "d800" <= digits && digits <= "dfff" {
				return "", false
			}
			token = `\x{` + digits + `}`
		case `\1` <= token && token <= `\9`, token == "[]" && !inClass:
			return "", false
		case token == `\s` && inClass:
			token = scriptSpaces
		case token == `\S` && inClass:
			token = scriptNonSpaces
		case token == `\s`:
			token = "[" + scriptSpaces + "]"
		case token == `\S`:
			token = "[^" + scriptSpaces + "]"
		case token == "." && !inClass && !keepsDot:
			token = `[^\n\r\x{2028}\x{2029}]`
		case token == "[^]" && !inClass:
			token = `(?s:.)`
		case strings.HasPrefix(token, "[:"): // a POSIX class, as Go and Rust have
		case token[0] == '[' && inClass:
			inClass = !strings.HasSuffix(token, "]")
			token = `\` + token
		case token == "[", token == "]":
			inClass = token == "["
		}
		out.WriteString(token)
	}
	return out.String(), true
}

var (
	unicodeClass = regexp.MustCompile(`\\[pP]`)
	ignoresCase  = regexp.MustCompile(`\(\?[a-zA-Z-]*i`)
	wideRangeEnd = regexp.MustCompile(`-(?:\\[xu]\{([0-9a-fA-F]+)|\\u([0-9a-fA-F]{4})|([^\x00-\x7f]))`)
)

// parseCost estimates, in instructions, the work of Go's parser that neither a
// pattern's length nor its program shows. It sorts a table for each Unicode class.
func parseCost(source string) int64 {
	const perClass = 64
	cost := perClass * int64(len(unicodeClass.FindAllStringIndex(source, -1)))
	if ignoresCase.MatchString(source) {
		cost += foldingCost(source) + widestFold*int64(strings.Count(source, `\S`))
	}
	return cost
}

// Under (?i), both engines visit every character of a range: milliseconds for six bytes.
const (
	charactersPerUnit = 32
	widestFold        = 0x20000 / charactersPerUnit // no later character has a case
)

func foldingCost(source string) (cost int64) {
	for _, match := range wideRangeEnd.FindAllStringSubmatch(source, -1) {
		last, err := strconv.ParseInt(match[1]+match[2], 16, 32)
		if err != nil {
			char, _ := utf8.DecodeRuneInString(match[3])
			last = int64(char)
		}
		cost += last / charactersPerUnit
	}
	return cost
}

// backtrackingCost estimates the microseconds that regexp2 takes to compile a
// pattern. At worst its optimizer is cubic in the groups, loops and alternatives.
func backtrackingCost(source string, tokens []string) int64 {
	var operators, wideClasses int64
	for _, token := range tokens {
		switch token {
		case "(", "|", "*", "+", "?", "{":
			operators++
		case ".", "[^]", `\W`, `\S`, `\D`, `\p`, `\P`:
			wideClasses++
		}
	}
	cost := 100 + 2*int64(len(source)) + operators*operators/2000*operators
	if ignoresCase.MatchString(source) {
		cost += 2 * (foldingCost(source) + widestFold*wideClasses)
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
