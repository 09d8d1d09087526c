package search

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const maxQuery, maxInstructions = 16 << 10, 50_000

// A pattern is a compiled query, shared by a search's goroutines.
type pattern struct {
	program *syntax.Prog
	// needles has a text that every matching line holds, unless it is empty.
	needles []needle
	// literal says that the one needle is all that there is to match.
	literal bool
}

func compile(in api.SearchInput) (*pattern, error) {
	switch {
	case in.Query == "" || len(in.Query) > maxQuery:
		return nil, workspace.Invalid("query must have 1 to %d bytes", maxQuery).WithField("/query")
	case strings.Contains(in.Query, "\n"):
		return nil, errSpansLines()
	}
	flags := syntax.Perl
	if !in.Regex {
		flags |= syntax.Literal
	}
	tree, err := syntax.Parse(in.Query, flags)
	if err != nil {
		return nil, workspace.Invalid("query: %v (RE2 has no lookaround or backreferences; leave regex unset for plain text)", err).WithField("/query")
	}
	if hasLineBreak(tree) {
		return nil, errSpansLines()
	}
	if in.Case == api.CaseInsensitive || in.Case == api.CaseSmart && !hasCapital(in) {
		flags |= syntax.FoldCase
	}
	if in.Regex {
		in.Query = widenClasses(in.Query)
	}
	if tree, err = syntax.Parse(in.Query, flags); err != nil {
		return nil, workspace.Invalid("query: %v", err).WithField("/query")
	}
	tree = tree.Simplify()
	program, err := syntax.Compile(tree)
	if err != nil || len(program.Inst) > maxInstructions {
		return nil, workspace.Invalid("query is too complex: use smaller repeat counts").WithField("/query")
	}
	needles := requiredNeedles(tree)
	literal := tree.Op == syntax.OpLiteral && len(needles) == 1 && !needles[0].fold && string(needles[0].text) == string(tree.Rune) &&
		!slices.Contains(tree.Rune, '\r') // which may belong to a line's ending
	return &pattern{program: program, needles: needles, literal: literal}, nil
}

func errSpansLines() error {
	return workspace.Invalid("query holds a line break, but matches lie within one line: search for one line and set context").WithField("/query")
}

func hasLineBreak(tree *syntax.Regexp) bool {
	return tree.Op == syntax.OpLiteral && slices.Contains(tree.Rune, '\n') || slices.ContainsFunc(tree.Sub, hasLineBreak)
}

// notation is where an expression has letters that do not stand for themselves.
var notation = regexp.MustCompile(`\\[pPx]\{[^}]*\}|\\[pP].|\\x..|\\.|\(\?(?:P?<\w+>|[a-zA-Z-]*)`)

// hasCapital reads the query as written, since parsing makes a class of A|B.
func hasCapital(in api.SearchInput) bool {
	if in.Regex {
		in.Query = notation.ReplaceAllString(in.Query, "")
	}
	return strings.ContainsFunc(in.Query, unicode.IsUpper)
}

func isWord(r rune) bool { return unicode.In(r, unicode.L, unicode.M, unicode.Nd, unicode.Pc) }

var wideClasses = map[byte]string{'w': `\pL\pM\p{Nd}\p{Pc}`, 'd': `\p{Nd}`, 's': `\s\v\x{85}\pZ`}

// widenClasses makes \w, \d and \s cover all of Unicode, as they do in ripgrep.
// In Go they are ASCII, so `\w+` would stop at an accent.
func widenClasses(expression string) string {
	var out strings.Builder
	classStart := -1 // where the members of the open [class] begin
	for i := 0; i < len(expression); {
		rest, size, text := expression[i:], 1, ""
		switch {
		case strings.HasPrefix(rest, `\Q`):
			quoted, _, _ := strings.Cut(rest, `\E`)
			size = min(len(quoted)+2, len(rest))
		case rest[0] == '\\' && len(rest) > 1:
			size, text = 2, widenEscape(rest[1], classStart >= 0)
		case classStart < 0 && rest[0] == '[':
			if strings.HasPrefix(rest, "[^") {
				size = 2
			}
			classStart = i + size
		case classStart >= 0 && strings.HasPrefix(rest, "[:") && strings.Contains(rest, ":]"):
			size = strings.Index(rest, ":]") + 2
		case rest[0] == ']' && i > classStart:
			classStart = -1
		}
		if text == "" {
			text = rest[:size]
		}
		out.WriteString(text)
		i += size
	}
	return out.String()
}

// widenEscape returns "" for an escape that stays as it is.
func widenEscape(letter byte, inClass bool) string {
	members, negated := wideClasses[letter], wideClasses[letter+'a'-'A']
	switch {
	case inClass:
		return members
	case members != "":
		return "[" + members + "]"
	case negated != "":
		return "[^" + negated + "]"
	}
	return ""
}
