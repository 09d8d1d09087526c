// Package glob matches paths against patterns in the notation of .gitignore.
package glob

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
)

const (
	maxGlob = 4096
	// maxExpansion bounds the bytes of the patterns that one glob's braces stand for.
	maxExpansion = 64 << 10
)

// Glob is a caller's pattern, by the rules of .gitignore: with no slash it matches
// a name at any level, and with one a whole path. A nil Glob matches everything.
type Glob struct {
	patterns    []string // one for each choice among the braces
	wholePath   bool
	foldersOnly bool
}

// Parse reads a glob, which may also hold {a,b}. It returns nil for an empty one.
func Parse(glob string) (*Glob, error) {
	if glob == "" {
		return nil, nil
	}
	if strings.HasPrefix(glob, "!") {
		return nil, invalid(`glob %.200q: ! does not negate here; a search has exclude for that, and \! is a literal !`, glob)
	}
	if len(glob) > maxGlob {
		return nil, invalid("glob %.200q: it is too long", glob)
	}
	pattern, foldersOnly := strings.CutSuffix(glob, "/")
	g := &Glob{foldersOnly: foldersOnly, wholePath: strings.Contains(pattern, "/")}
	var err error
	g.patterns, _, err = expand(strings.TrimPrefix(strings.TrimPrefix(pattern, "./"), "/"), false)
	if err != nil {
		return nil, invalid("glob %.200q: %v", glob, err)
	}
	return g, nil
}

func invalid(format string, args ...any) error {
	return callproto.Errorf(callproto.CodeInvalidInput, format, args...).WithField("/glob")
}

// Match reports whether a path, relative to where the glob applies, matches.
func (g *Glob) Match(relative string, isFolder bool) bool {
	if g == nil {
		return true
	}
	if !g.wholePath {
		relative = path.Base(relative)
	}
	return (isFolder || !g.foldersOnly) && slices.ContainsFunc(g.patterns, func(pattern string) bool {
		return Matcher{runes: true}.Matches(pattern, relative)
	})
}

// ByName reports whether the glob looks only at the last element of a path.
func (g *Glob) ByName() bool { return !g.wholePath }

// Size returns about how much memory the glob takes.
func (g *Glob) Size() int {
	if g == nil {
		return 0
	}
	return sizeOf(g.patterns)
}

func sizeOf(patterns []string) (size int) {
	const header = 16
	for _, pattern := range patterns {
		size += header + len(pattern)
	}
	return size
}

var errTooManyChoices = errors.New("its {braces} make too many combinations")

// expand returns the patterns without braces that glob stands for. In braces, it
// stops at the comma or brace that ends the choice.
func expand(glob string, inBraces bool) (patterns []string, rest string, err error) {
	patterns = []string{""}
	for glob != "" && (!inBraces || glob[0] != ',' && glob[0] != '}') {
		var endings []string
		if glob[0] == '{' {
			endings, glob, err = expandBraces(glob)
		} else {
			endings, glob, err = cutPlain(glob)
		}
		if err != nil {
			return nil, "", err
		}
		var longer []string
		size := 0
		for _, pattern := range patterns {
			for _, ending := range endings {
				longer = append(longer, pattern+ending)
			}
			size += sizeOf(longer[len(longer)-len(endings):])
			if size > maxExpansion {
				return nil, "", errTooManyChoices
			}
		}
		patterns = longer
	}
	return patterns, glob, nil
}

func expandBraces(glob string) (patterns []string, rest string, err error) {
	for rest = glob; rest[0] != '}'; {
		var choice []string
		choice, rest, err = expand(rest[1:], true)
		patterns = append(patterns, choice...)
		switch {
		case err != nil:
			return nil, "", err
		case rest == "":
			return nil, "", errors.New(`a { is not closed (write \{ for the character)`)
		case sizeOf(patterns) > maxExpansion:
			return nil, "", errTooManyChoices
		}
	}
	return patterns, rest[1:], nil
}

// cutPlain takes a [class], an escaped character, or text up to the next special one.
func cutPlain(glob string) (pattern []string, rest string, err error) {
	switch {
	case glob == `\`:
		return []string{`\\`}, "", nil
	case glob[0] == '\\':
		rest = glob[2:]
	case glob[0] == '[':
		class := Matcher{runes: true}.readClass(glob, 0)
		if !class.closed {
			return nil, "", errors.New(`a [ is not closed, or names no class (write \[ for the character)`)
		}
		if class.backwards {
			return nil, "", errors.New("it has a bad [range]")
		}
		rest = class.rest
	default:
		if end := strings.IndexAny(glob[1:], `\[{,}`); end >= 0 {
			rest = glob[1+end:]
		}
	}
	return []string{glob[:len(glob)-len(rest)]}, rest, nil
}
