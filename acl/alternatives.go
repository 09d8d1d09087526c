package acl

import (
	"errors"
	"fmt"

	"github.com/gobwas/glob"
	"github.com/gobwas/glob/syntax"
)

// alternatives is a pattern with its {a,b} groups multiplied out. The library
// backtracks over stars and groups together, which can take seconds; without
// groups, its time is at most the pattern's length times the text's.
type alternatives []*glob.Pattern

func compileAlternatives(pattern string) (alternatives, error) {
	var compiled alternatives
	size := 0
	for pending := []string{pattern}; len(pending) > 0; {
		next := pending[len(pending)-1]
		choices, err := splitFirstGroup(next)
		if err != nil {
			return nil, err
		}
		if pending = append(pending[:len(pending)-1], choices...); len(choices) > 0 {
			continue
		}
		if size += len(next); size > maxExpandedLength || len(compiled) == maxAlternatives {
			return nil, fmt.Errorf("its {a,b} groups make more than %d alternatives or %d bytes; use several globs", maxAlternatives, maxExpandedLength)
		}
		plain, err := glob.Compile(next)
		if err != nil {
			return nil, err
		}
		compiled = append(compiled, plain)
	}
	return compiled, nil
}

// splitFirstGroup returns pattern with each choice in place of its first group,
// or nothing if it has no group.
func splitFirstGroup(pattern string) (choices []string, err error) {
	var prefix string
	var depth, start int
	for lexer := syntax.NewLexer(pattern); ; {
		switch token, end := lexer.Next(), lexer.Offset(); {
		case token.Type == syntax.Error:
			return nil, errors.New(token.Data)
		case token.Type == syntax.EOF && depth > 0:
			return nil, errors.New("a { has no }")
		case token.Type == syntax.EOF:
			return nil, nil
		case token.Type == syntax.TermsOpen:
			if depth++; depth == 1 {
				prefix, start = pattern[:end-1], end
			}
		case token.Type == syntax.TermSeparator && depth == 1:
			choices, start = append(choices, prefix+pattern[start:end-1]), end
		case token.Type == syntax.TermsClose && depth > 1:
			depth--
		case token.Type == syntax.TermsClose:
			choices = append(choices, prefix+pattern[start:end-1])
			for i := range choices {
				choices[i] += pattern[end:]
			}
			return choices, nil
		}
	}
}

func (a alternatives) match(s string) bool {
	for _, pattern := range a {
		if pattern.Match(s) {
			return true
		}
	}
	return false
}
