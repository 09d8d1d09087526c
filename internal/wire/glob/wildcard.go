package glob

import (
	"strings"
	"unicode/utf8"
)

// A Matcher holds paths against patterns in the notation of .gitignore. Its zero
// value is git's own, to which a character is a byte. It compiles nothing, so a
// pattern costs no more memory than its text.
type Matcher struct {
	runes bool // a character is one of UTF-8
	Fold  bool // ASCII letters match in either case
}

// A retry is where a wildcard can take more of the path, if what follows it fails.
type retry struct {
	pattern, path string
	possible      bool
}

// Matches remembers only the last * and the last **, since an earlier one can take
// nothing that a later one could not. So no pattern takes exponential time.
func (m Matcher) Matches(pattern, path string) bool {
	var star, folders retry
	startsElement := true
	for pattern != "" || path != "" {
		if strings.HasPrefix(pattern, "*") {
			rest := strings.TrimLeft(pattern, "*")
			crossesFolders := startsElement && len(pattern)-len(rest) > 1
			switch {
			case crossesFolders && rest == "":
				return true
			case crossesFolders && rest[0] == '/':
				pattern = rest[1:]
				folders, star = retry{pattern, path, true}, retry{}
				continue
			case !crossesFolders || !strings.HasPrefix(rest, `\/`):
				pattern, startsElement = rest, false
				star = retry{pattern, path, true}
				continue
			}
			// Before an escaped slash, git wants at least one folder.
			folders, star = retry{rest[2:], path, true}, retry{}
		} else if pattern != "" && path != "" {
			character, restOfPath := m.next(path)
			if rest, matched := m.matchOne(pattern, character); matched {
				pattern, path, startsElement = rest, restOfPath, character == '/'
				continue
			}
		}

		if star.possible && star.path != "" && star.path[0] != '/' {
			_, star.path = m.next(star.path)
			pattern, path, startsElement = star.pattern, star.path, false
			continue
		}
		_, below, deeper := strings.Cut(folders.path, "/")
		if !deeper {
			return false
		}
		folders.path, star = below, retry{}
		pattern, path, startsElement = folders.pattern, below, true
	}
	return true
}

func (m Matcher) next(text string) (character rune, rest string) {
	if !m.runes || text[0] < utf8.RuneSelf {
		return rune(text[0]), text[1:]
	}
	character, size := utf8.DecodeRuneInString(text)
	return character, text[size:]
}

// literal reads a character that may have a backslash before it.
func (m Matcher) literal(pattern string) (character rune, rest string, ok bool) {
	pattern = strings.TrimPrefix(pattern, `\`)
	if pattern == "" {
		return 0, "", false
	}
	character, rest = m.next(pattern)
	return character, rest, true
}

// matchOne holds a character against the start of a pattern, which is no star.
func (m Matcher) matchOne(pattern string, character rune) (rest string, matched bool) {
	switch pattern[0] {
	case '?':
		return pattern[1:], character != '/'
	case '[':
		class := m.readClass(pattern, character)
		return class.rest, class.closed && class.holds && character != '/'
	}
	wanted, rest, ok := m.literal(pattern)
	return rest, ok && (character == wanted || m.otherCase(character) == wanted)
}

func (m Matcher) otherCase(character rune) rune {
	if lower := character | ' '; m.Fold && 'a' <= lower && lower <= 'z' {
		return character ^ ' '
	}
	return character
}

// A class is a [set] that has been read, and held against one character.
type class struct {
	rest      string // of the pattern
	holds     bool
	closed    bool // false also if it names a class that does not exist
	backwards bool // it has a range such as z-a
}

func (m Matcher) readClass(pattern string, character rune) (c class) {
	include := func(low, high rune) {
		other := m.otherCase(character)
		c.holds = c.holds || low <= character && character <= high || low <= other && other <= high
	}
	rest := pattern[1:]
	negated := strings.HasPrefix(rest, "!") || strings.HasPrefix(rest, "^")
	if negated {
		rest = rest[1:]
	}
	for first := true; first || !strings.HasPrefix(rest, "]"); first = false {
		if name, after, named := cutClassName(rest); named {
			ranges, known := namedClasses[name]
			if !known {
				return class{}
			}
			for ; ranges != ""; ranges = ranges[2:] {
				include(rune(ranges[0]), rune(ranges[1]))
			}
			rest = after
			continue
		}
		low, after, ok := m.literal(rest)
		high := low
		if len(after) > 1 && after[0] == '-' && after[1] != ']' {
			high, after, ok = m.literal(after[1:])
		}
		if !ok {
			return class{}
		}
		include(low, max(low, high))
		c.backwards = c.backwards || high < low
		rest = after
	}
	c.rest, c.closed, c.holds = rest[1:], true, c.holds != negated
	return c
}

// cutClassName reads a start such as [:alpha:].
func cutClassName(pattern string) (name, rest string, found bool) {
	inside, opened := strings.CutPrefix(pattern, "[:")
	if !opened {
		return "", "", false
	}
	inside, rest, closed := strings.Cut(inside, "]")
	name, found = strings.CutSuffix(inside, ":")
	return name, rest, closed && found
}

// namedClasses has the first and last character of each of a class's ranges.
var namedClasses = map[string]string{
	"alnum": "09AZaz", "alpha": "AZaz", "blank": "  \t\t", "cntrl": "\x00\x1f\x7f\x7f", "digit": "09", "graph": "!~",
	"lower": "az", "print": " ~", "punct": "!/:@[`{~", "space": "\t\n\r\r  ", "upper": "AZ", "xdigit": "09AFaf",
}
