package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func quoted(text string) string {
	out, _ := json.Marshal(text)
	return string(out)
}

func withPattern(pattern string) string { return `{"pattern":` + quoted(pattern) + `}` }

func (g generator) pattern(depth int) (text string) {
	for range 1 + g.IntN(3) {
		switch choice := g.IntN(10); {
		case choice < 2 && depth > 0:
			text += g.pick("(", "(", "(?:", "(?=", "(?!", "(?<=", "(?<!") + g.pattern(depth-1) + ")"
		case choice < 4:
			member := func() string {
				return g.pick("a", "a-c", "-", ".", "[", "é", `\s`, `\S`, `\w`, `\W`, `\d`, `\b`, `\t`, `\]`, `\u2028`, "")
			}
			text += g.pick("[", "[^") + member() + member() + member() + "]"
		case choice < 5:
			text += g.pick("^", "$", `\b`, "|")
			continue
		default:
			text += g.pick("a", "b", "1", ".", ".", "é", `\s`, `\S`, `\w`, `\W`, `\d`, `\D`, `\n`, `\v`, `\cJ`, `\x61`, `\u00e9`, `\.`, `\1`, `\12`, `\/`)
		}
		text += g.pick("", "", "", "", "*", "+", "?", "*?", "{2}", "{1,2}", "{01}")
	}
	return text
}

func TestPatternsMatchAsInNode(t *testing.T) {
	t.Parallel()
	g := generator{rand.New(rand.NewPCG(5, 5))}
	var job struct{ Patterns, Texts []string }
	for range 1000 {
		job.Patterns = append(job.Patterns, fmt.Sprintf(g.pick("%s", "^(?:%s)$"), g.pattern(2)))
	}
	for range 60 {
		text := ""
		for range g.IntN(4) {
			text += g.pick("a", "a", "b", "1", "é", "٣", "-", ".", " ", "\n", "\r", "\v", "\b", "\u0085", "\u00a0", "\u2028", "\ufeff")
		}
		job.Texts = append(job.Texts, text)
	}
	node := exec.CommandContext(t.Context(), testkit.Tool(t, "node"), "-e", `
		const { Patterns, Texts } = JSON.parse(require("fs").readFileSync(0, "utf8"));
		const compile = (pattern, flags) => { try { return new RegExp(pattern, flags); } catch {} };
		const all = Patterns.map((pattern) => compile(pattern, "u") ?? compile(pattern, ""));
		console.log(JSON.stringify(all.map((re) => re && Texts.map((text) => re.test(text)))));`)
	request, _ := json.Marshal(job)
	node.Stdin = bytes.NewReader(request)
	output, err := node.Output()
	var verdicts [][]bool
	if err != nil || json.Unmarshal(output, &verdicts) != nil {
		t.Fatalf("%v: %.200s", err, output)
	}
	byEngine := map[bool]int{}
	for i, source := range job.Patterns {
		if verdicts[i] == nil {
			continue
		}
		compiled := mustCompile(t, withPattern(source))
		byEngine[compiled.root.pattern.linear != nil]++
		for j, text := range job.Texts {
			if err := compiled.Validate([]byte(quoted(text))); (err == nil) != verdicts[i][j] {
				t.Errorf("%s with %q: %v", source, text, err)
				break
			}
		}
	}
	if min(byEngine[true], byEngine[false]) < 200 {
		t.Errorf("one engine was hardly tried: %v", byEngine)
	}
}

func TestPatternsKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ pattern, accept, refuse string }{
		{`^(?!.*\.\.)`, "a/b", "../X"},
		{`^\uD83D\uDE00$`, "😀", "😁"},
		{`^\p{Script=Greek}.$`, "α😀", "a😀"},
		{`^(?<mark>["'])a\k<mark>$`, `"a"`, `"a'`},
		{`^(?!x)[\w\_]\-$`, "_-", "x-"},
		{`^.{1,2000}$`, "a", "\r"},
		{`^[\d-a-c]$`, "-", "b"},
		{`^(?i:a)b$`, "Ab", "AB"},
		// These come from Go, Rust and Python, and are no JavaScript.
		{`^[[:alpha:]]+$`, "abc", "a]"},
		{`^(?!x)[[:alpha:]]+$`, "abc", "a]"},
		{`\A(?!x)\w\_\Z`, "a_", "a_\n"},
		{`^(?P<c>.)(?P=c)$`, "aa", "ab"},
		{`(?s)^a.$`, "a\n", "b\n"},
		{`^\Q[\s\E[b]$`, `[\sb`, "[ b"},
		{`(?i)^[а-я]+-[\p{L}\p{N}]$`, "Да-1", "da-1"},
	} {
		compiled := mustCompile(t, withPattern(c.pattern))
		if err := compiled.Validate([]byte(quoted(c.accept))); err != nil || compiled.Validate([]byte(quoted(c.refuse))) == nil {
			t.Errorf("%s must accept %q (%v) and refuse %q; warnings %q", c.pattern, c.accept, err, c.refuse, compiled.Warnings())
		}
	}
}

func TestALookaheadHoldsUnderEveryKeyword(t *testing.T) {
	t.Parallel()
	const digit = `{"pattern":"^(?=\\d)"}`
	for text, inputs := range map[string][2]string{
		`{"not":` + digit + `}`:                                                          {`"a"`, `"1"`},
		`{"oneOf":[` + digit + `,{"maxLength":1}]}`:                                      {`"12"`, `"1"`},
		`{"if":` + digit + `,"then":false}`:                                              {`"a"`, `"1"`},
		`{"maxContains":1,"contains":` + digit + `}`:                                     {`["a","1"]`, `["2","1"]`},
		`{"propertyNames":` + digit + `}`:                                                {`{"1":1}`, `{"a":1}`},
		`{"patternProperties":{"(?=a)":{"const":1}}}`:                                    {`{"a":1,"b":2}`, `{"a":2}`},
		`{"patternProperties":{"(?=a)":true},"additionalProperties":false}`:              {`{"a":1}`, `{"b":1}`},
		`{"allOf":[{"patternProperties":{"(?=a)":true}}],"unevaluatedProperties":false}`: {`{"a":1}`, `{"b":1}`},
	} {
		wantVerdicts(t, text, inputs[:1], inputs[1:])
		if err := mustCompile(t, text).ValidateQuickly([]byte(inputs[0])); !errors.Is(err, ErrSlow) {
			t.Errorf("%s was matched by the quick check: %v", text, err)
		}
	}
}

func TestPatternsBeyondTheLinearAllowanceAreStillEnforced(t *testing.T) {
	t.Parallel()
	compiled := mustCompile(t, `{"anyOf":[`+joined(500, func(i int) string { return fmt.Sprintf(`{"pattern":"^%d.{1000}$"}`, i) })+`]}`)
	long := strings.Repeat("a", 1000)
	if compiled.Validate([]byte(`"499`+long+`"`)) != nil || compiled.Validate([]byte(`"500`+long+`"`)) == nil || compiled.Size() > 4<<20 {
		t.Errorf("%d bytes, warnings %q", compiled.Size(), compiled.Warnings())
	}
}

// Each of these takes an engine seconds to compile.
func TestPatternsThatAreSlowToCompileAreNeverCompiled(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{
		"(?i)[" + strings.Repeat("B-\U0001E942", 1000) + "]",
		"(?i)[" + strings.Repeat(`B-\u{1E942}`, 1000) + "]",
		"(?i)" + strings.Repeat(`[\S]`, 1000),
		"(?i:" + strings.Repeat(`\W`, 1000) + ")",
		"(?=a)" + nested(2000, "(", "", ")*"),
	} {
		if compiled := mustCompile(t, withPattern(pattern)); compiled.root.pattern.unenforceable == "" {
			t.Errorf("%.30s was compiled", pattern)
		}
	}
}

// ruinous takes a backtracking engine twice as long for each further "a" that it fails on.
const ruinous = `{"pattern":"^(?=a)(a|aa?)+$"}`

func TestRunningOutOfTimeRefusesTheInput(t *testing.T) {
	t.Parallel()
	endless := `"` + strings.Repeat("a", 80) + `!"`
	var group sync.WaitGroup
	for text, input := range map[string]string{
		`{"not":` + ruinous + `}`: endless,
		// Each match ends in milliseconds, so only a limit on all of them together refuses this.
		`{"items":{"not":` + ruinous + `}}`: "[" + repeated(5000, `"`+strings.Repeat("a", 14)+`!"`) + "]",
	} {
		compiled := mustCompile(t, text)
		group.Go(func() {
			if err := compiled.Validate([]byte(input)); !strings.Contains(fmt.Sprint(err), tooCostly) {
				t.Errorf("%s: %v", text, err)
			}
		})
	}
	group.Wait()
}
