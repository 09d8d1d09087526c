//go:build unix

package worker_test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// search returns matches as path:line:text.
func (d desk) search(input object) (lines []string) {
	d.t.Helper()
	for _, match := range call[api.SearchOutput](d, api.OpSearch, input).Matches {
		lines = append(lines, fmt.Sprintf("%s:%d:%s", match.Path, match.Line, match.Text))
	}
	return lines
}

func (d desk) filesWith(input object) string {
	d.t.Helper()
	var names []string
	for _, match := range call[api.SearchOutput](d, api.OpSearch, input).Matches {
		names = append(names, match.Path)
	}
	return strings.Join(names, " ")
}

func TestSearchOptions(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a.go": "a.c\n", "b.txt": "abc\n", "src/c.go": "ABC\n", "src/deep/d.ts": "abc Été\n", ".env": "abc\n"})
	for want, input := range map[string]object{
		"a.go":                         {"query": "a.c"},
		"a.go b.txt src/deep/d.ts":     {"query": "a.c", "regex": true},
		"b.txt src/c.go src/deep/d.ts": {"query": "abc", "case": "smart"},
		"src/c.go":                     {"query": "ABC", "case": "smart"},
		"src/deep/d.ts":                {"query": "éTÉ", "case": "insensitive"},
		"a.go src/c.go":                {"query": ".", "regex": true, "glob": "*.go"},
		"src/c.go src/deep/d.ts":       {"query": `\w+$`, "regex": true, "glob": "src/**/*.{go,ts}"},
		"b.txt":                        {"query": "c", "exclude": []string{"src", "*.go"}},
		".env b.txt src/deep/d.ts":     {"query": "abc", "hidden": true},
		".env":                         {"query": "abc", "path": ".env"},
		"":                             {"query": "a.c", "path": "/src"},
	} {
		equal(t, d.filesWith(input), want)
	}
	for phrase, input := range map[string]object{
		"lookaround": {"query": "a(?=b)", "regex": true},
		"line break": {"query": `a\nb`, "regex": true},
		"1 to":       {"query": ""},
		"not closed": {"query": "a", "glob": "*.{go"},
		"exclude":    {"query": "a", "glob": "!*.go"},
		"/**":        {"query": "a", "glob": "src/"},
		"case":       {"query": "a", "case": "any"},
	} {
		d.refuses(api.OpSearch, input, callproto.CodeInvalidInput, phrase)
	}
}

func TestSmartCaseCountsOnlyCapitalsThatStandForThemselves(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"lower": "ab", "upper": "AB"})
	for query, want := range map[string]string{
		`[A-Z]`: "upper", `A|B`: "upper", `\QA\E`: "upper", `\SB`: "upper",
		`\Ab?\Sb`: "lower upper", `\p{Latin}b`: "lower upper", `\pLb`: "lower upper", `(?P<Name>a)(?U)b\x2E?`: "lower upper",
	} {
		equal(t, query+": "+d.filesWith(object{"query": query, "regex": true, "case": "smart"}), query+": "+want)
	}
}

func TestSearchContext(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "hit\r\n2\r\n3\r\n4\r\n5\r\nhit\r\nhit"})
	equal(t, call[api.SearchOutput](d, api.OpSearch, object{"query": "hit", "context": 2}).Matches, []api.Match{
		{Path: "a", Line: 1, Text: "hit", Before: []string{}, After: []string{"2", "3"}},
		{Path: "a", Line: 6, Text: "hit", Before: []string{"4", "5"}, After: []string{"hit"}},
		{Path: "a", Line: 7, Text: "hit", Before: []string{"5", "hit"}, After: []string{}},
	})
}

func TestSearchReadsUsersTextAndSkipsBinaries(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{
		"bom": "\uFEFFend\n", "crlf": "x\r\nend\r\n", "latin1": "caf\xe9\nend", "utf16": utf16BE("\uFEFFx\r\nend\r\n"),
		"binary": "end\n\x00", "late-binary": "end\n" + strings.Repeat("x\n", 200_000) + "\x00",
	})
	equal(t, d.search(object{"query": "^end$", "regex": true}), []string{"bom:1:end", "crlf:2:end", "latin1:2:end", "utf16:2:end"})
	mentions(t, fmt.Sprint(call[api.SearchOutput](d, api.OpSearch, object{"query": "end", "path": "binary"}).Skipped), "NUL")
}

func TestSearchHonoursIgnoreFiles(t *testing.T) {
	t.Parallel()
	files := tree{
		".gitignore":        "\uFEFF# logs\r\n*.log  \r\n!keep.log\r\n/build/\r\ndocs/**/draft\r\n\\#odd\r\n[\r\n",
		"sub/.gitignore":    "!again.log\nlocal\n",
		".git/info/exclude": "private\n",
	}
	for name := range strings.FieldsSeq("a.log keep.log build/a docs/x/y/draft #odd local private sub/again.log sub/b.log sub/build/a sub/local") {
		files[name] = "needle"
	}
	d := newDesk(t, files)
	equal(t, d.filesWith(object{"query": "needle"}), "keep.log local sub/again.log sub/build/a")
	equal(t, d.filesWith(object{"query": "needle", "path": "sub"}), "sub/again.log sub/build/a")
	equal(t, len(d.search(object{"query": "needle", "noIgnore": true})), 11)
}

func TestSearchSurvivesVeryLongLines(t *testing.T) {
	t.Parallel()
	const buffer = 256 << 10
	files := tree{}
	for shift := range 9 { // puts each byte of the match on the buffer's edge
		files[fmt.Sprint(shift)] = strings.Repeat("x", 2*buffer-shift-2) + "né€dle" + strings.Repeat("é", buffer/2) + "\r\nné€dle"
	}
	matches := call[api.SearchOutput](newDesk(t, files), api.OpSearch, object{"query": "né€dle"}).Matches
	equal(t, len(matches), 2*len(files))
	for i, match := range matches {
		if long := i%2 == 0; match.Line != 1+i%2 || match.Clipped != long || len(match.Text) > 1000 || !strings.Contains(match.Text, "né€dle") {
			t.Errorf("%s:%d: clipped %v, %d bytes: %.40q", match.Path, match.Line, match.Clipped, len(match.Text), match.Text)
		}
	}
}

func TestALimitKeepsTheSameFirstMatches(t *testing.T) {
	t.Parallel()
	files := tree{}
	var want []string
	for i := range 200 {
		name := fmt.Sprintf("%02d/%d", i/10, i%10)
		files[name] = "hit\nhit\n" + strings.Repeat("slow\n", i%7*500)
		want = append(want, name+":1:hit", name+":2:hit")
	}
	d := newDesk(t, files)
	for _, limit := range []int{1, 33, 99, 399, 400} {
		input := object{"query": "hit", "limit": limit}
		equal(t, d.search(input), want[:limit])
		equal(t, call[api.SearchOutput](d, api.OpSearch, input).Truncated, limit < 400)
	}
}

func TestSearchStopsWhenAborted(t *testing.T) {
	t.Parallel()
	// Each byte takes this pattern to a new state of thousands of threads, so to finish would take hours.
	var text []byte
	for i := range int64(500_000) {
		text = strconv.AppendInt(text, i, 2)
	}
	d, abort := newDesk(t, tree{"a": string(text)}).abortable()
	defer time.AfterFunc(50*time.Millisecond, abort).Stop()
	d.refuses(api.OpSearch, object{"query": "1" + strings.Repeat("[01]{1000}", 20) + "[^01]", "regex": true}, callproto.CodeAborted)
}

// A pattern without a literal is looked for in several places of a file at once.
func TestSearchFindsALineWhereverItLies(t *testing.T) {
	t.Parallel()
	// Each line that matches comes one byte later after the one before, and the others almost match.
	var text strings.Builder
	var want []string
	line := 0
	for gap := 2000; gap < 4200; gap++ {
		const almost = "x123\n12\n1234 and a longer line\n"
		text.WriteString(strings.Repeat(almost, gap/len(almost)) + strings.Repeat("y", gap%len(almost)) + "\n123\n")
		line += 3*(gap/len(almost)) + 2
		want = append(want, fmt.Sprintf("a:%d:123", line))
	}
	d := newDesk(t, tree{"a": text.String()})
	equal(t, d.search(object{"query": `^[0-9]{3}$`, "regex": true, "limit": len(want) + 1}), want)
}

func TestSearchAgreesWithPackageRegexp(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	joined := func(parts *rapid.Generator[string], most int) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(parts, 1, most), func(list []string) string { return strings.Join(list, "") })
	}
	queries := joined(rapid.SampledFrom([]string{
		"a", "b", "ab", "k", "É", " ", ".", "a*", "b+", "é?", "^", "$", "|", "[ab]", "[^a]", "(ab|k)", "(a|)b{2}", "(?i:a)", "(ba)*",
	}), 5)
	texts := joined(rapid.SampledFrom([]string{"a", "b", "A", "K", "\u212A", "é", "É", " ", "\n", "\r\n", "\xff"}), 40)
	rapid.Check(t, func(t *rapid.T) {
		query, text, mode := queries.Draw(t, "query"), texts.Draw(t, "text"), rapid.IntRange(0, 1).Draw(t, "case")
		reference := regexp.MustCompile([]string{"", "(?i)"}[mode] + query)
		var want []string
		number := 0
		for line := range strings.Lines(text) {
			line = strings.TrimRight(line, "\r\n")
			if number++; reference.MatchString(line) {
				want = append(want, fmt.Sprintf("a:%d:%s", number, strings.ToValidUTF8(line, "\uFFFD")))
			}
		}
		d.put("a", text)
		got := d.search(object{"query": query, "regex": true, "case": []api.Case{api.CaseSensitive, api.CaseInsensitive}[mode]})
		if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
