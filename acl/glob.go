package acl

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// Peers send globs too, so their cost is bounded.
const (
	maxGlobLength     = 256
	maxAlternatives   = 64
	maxExpandedLength = 2048
)

// Glob is a compiled pattern. It knows *, ?, [a-z], [!a-z] and {a,b}, and is
// case-sensitive. The zero Glob matches nothing.
type Glob struct {
	source   string
	name     alternatives   // a name glob, or
	segments []alternatives // the leading segments of a path glob
	rest     bool           // a final /* follows the segments
}

// PathGlob compiles a pattern for /node/service/op paths. A * stays inside one
// segment, except that a final /* covers all the rest. A pattern that does not
// have the shape of a path is an error, since as a deny rule it would deny nothing.
func PathGlob(pattern string) (Glob, error) {
	g, err := compilePath(pattern)
	if err != nil {
		return Glob{}, fmt.Errorf("bad path glob %.80q: %w", pattern, err)
	}
	return g, nil
}

func compilePath(pattern string) (Glob, error) {
	if err := checkText(pattern); err != nil {
		return Glob{}, err
	}
	g := Glob{source: pattern}
	segments := strings.Split(strings.TrimPrefix(pattern, "/"), "/")
	g.rest = segments[len(segments)-1] == "*"
	if len(segments) > 3 || len(segments) < 3 && !g.rest {
		return Glob{}, errors.New("write /node/service/op, or end it with /* to cover the rest")
	}
	if g.rest {
		segments = segments[:len(segments)-1]
	}
	for i, segment := range segments {
		if err := checkSegment(segment, i == 2); err != nil {
			return Glob{}, err
		}
		compiled, err := compileAlternatives(segment)
		if err != nil {
			return Glob{}, fmt.Errorf("segment %q: %w", segment, err)
		}
		g.segments = append(g.segments, compiled)
	}
	return g, nil
}

func checkSegment(segment string, isOp bool) error {
	if segment == "" {
		return errors.New("it has an empty segment; end it with /* to cover the rest")
	}
	if strings.Contains(segment, "**") {
		return errors.New("write * for one segment, or a final /* for all the rest, instead of **")
	}
	depth := 0
	for _, c := range segment {
		switch {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', strings.ContainsRune("_-*?[]", c):
		case c == '{':
			depth++
		case c == '}' && depth > 0:
			depth--
		case c == ',' && depth > 0, c == '.' && isOp:
		case c == '!' && strings.Count(segment, "!") == strings.Count(segment, "[!"):
		default:
			return fmt.Errorf("%q cannot occur in the segment %q of a path", c, segment)
		}
	}
	return nil
}

// NameGlob compiles a pattern for node names, event types and topics, in which
// a * matches any run of characters.
func NameGlob(pattern string) (Glob, error) {
	err := checkText(pattern)
	var compiled alternatives
	if err == nil {
		compiled, err = compileAlternatives(pattern)
	}
	if err != nil {
		return Glob{}, fmt.Errorf("bad glob %.80q: %w", pattern, err)
	}
	return Glob{source: pattern, name: compiled}, nil
}

func checkText(pattern string) error {
	if len(pattern) > maxGlobLength {
		return fmt.Errorf("it is longer than %d bytes", maxGlobLength)
	}
	if strings.ContainsFunc(pattern, unicode.IsControl) {
		return errors.New("it holds a control character")
	}
	if strings.Contains(pattern, "[^") {
		return errors.New("to leave characters out, write [!a-z] instead of [^a-z]")
	}
	return nil
}

// Match reports whether s fits the pattern. For a path glob, s must be in
// normal form, with its leading slash.
func (g Glob) Match(s string) bool {
	if g.name != nil {
		return g.name.match(s)
	}
	s, more := strings.CutPrefix(s, "/")
	for _, pattern := range g.segments {
		if !more {
			return false
		}
		var segment string
		segment, s, more = strings.Cut(s, "/")
		if !pattern.match(segment) {
			return false
		}
	}
	if g.rest {
		return more && s != ""
	}
	return !more && len(g.segments) > 0
}

// String returns the pattern as it was written.
func (g Glob) String() string { return g.source }
