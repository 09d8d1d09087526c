package workspace

import (
	"errors"
	"path"
	"regexp"
	"strings"
)

// Glob is a pattern by the rules of .gitignore: with no slash it matches a
// name at any level, and with one a whole path. A nil Glob matches everything.
type Glob struct {
	pattern     *regexp.Regexp
	wholePath   bool
	foldersOnly bool
	// prefix and suffix are literal ends, which spare most names the regexp.
	prefix, suffix string
}

// ParseGlob compiles a caller's glob, which may also hold {a,b}. It returns nil
// for an empty one.
func ParseGlob(glob string) (*Glob, error) {
	if glob == "" {
		return nil, nil
	}
	if strings.HasPrefix(glob, "!") {
		return nil, Invalid(`glob %.200q: ! does not negate here; a search has exclude for that, and \! is a literal !`, glob).WithField("/glob")
	}
	compiled, err := compileGlob(glob, true)
	if err != nil {
		return nil, Invalid("glob %.200q: %v", glob, err).WithField("/glob")
	}
	return compiled, nil
}

// Match reports whether a path, relative to where the glob applies, matches.
func (g *Glob) Match(relative string, isFolder bool) bool {
	if g == nil {
		return true
	}
	if !g.wholePath {
		relative = path.Base(relative)
	}
	return (isFolder || !g.foldersOnly) && strings.HasPrefix(relative, g.prefix) &&
		strings.HasSuffix(relative, g.suffix) && g.pattern.MatchString(relative)
}

func compileGlob(glob string, braces bool) (*Glob, error) {
	const special, maxGlob = `*?[]{}\`, 4096
	if len(glob) > maxGlob {
		return nil, errors.New("it is too long")
	}
	g := &Glob{}
	glob, g.foldersOnly = strings.CutSuffix(glob, "/")
	g.wholePath = strings.Contains(glob, "/")
	glob = strings.TrimPrefix(strings.TrimPrefix(glob, "./"), "/")
	g.prefix = glob
	if first := strings.IndexAny(glob, special); first >= 0 {
		g.prefix = glob[:first]
		g.suffix = strings.TrimPrefix(glob[strings.LastIndexAny(glob, special)+1:], "/")
	}
	expression, err := translateGlob(glob, braces)
	if err != nil {
		return nil, err
	}
	if g.pattern, err = regexp.Compile(`(?s)^(?:` + expression + `)$`); err != nil {
		return nil, errors.New("it has a bad [range]")
	}
	return g, nil
}

func translateGlob(glob string, braces bool) (string, error) {
	var out strings.Builder
	depth := 0
	for i := 0; i < len(glob); i++ {
		startsElement := i == 0 || glob[i-1] == '/' || depth > 0 && (glob[i-1] == '{' || glob[i-1] == ',')
		switch c, rest := glob[i], glob[i:]; {
		case startsElement && strings.HasPrefix(rest, "**/"):
			out.WriteString(`(?:.*/)?`)
			i += 2
		case startsElement && (rest == "**" || depth > 0 && (strings.HasPrefix(rest, "**,") || strings.HasPrefix(rest, "**}"))):
			out.WriteString(`.*`)
			i++
		case c == '*':
			out.WriteString(`[^/]*`)
		case c == '?':
			out.WriteString(`[^/]`)
		case c == '[':
			class := globClass.FindString(rest)
			if class == "" {
				return "", errors.New(`a [ is not closed (write \[ for the character)`)
			}
			i += len(class) - 1
			if class[1] == '!' {
				class = "[^" + class[2:]
			}
			out.WriteString(class)
		case c == '{' && braces:
			depth++
			out.WriteString(`(?:`)
		case c == ',' && depth > 0:
			out.WriteString(`|`)
		case c == '}' && depth > 0:
			depth--
			out.WriteString(`)`)
		case c == '\\' && len(rest) > 1:
			i++
			fallthrough
		default:
			out.WriteString(regexp.QuoteMeta(glob[i : i+1]))
		}
	}
	if depth > 0 {
		return "", errors.New(`a { is not closed (write \{ for the character)`)
	}
	return out.String(), nil
}

var globClass = regexp.MustCompile(`^\[[!^]?\]?(?:\[:[a-z]+:\]|\\.|[^\]])*\]`)
