package schema

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func joined(count int, item func(i int) string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, ",")
}

func repeated(count int, item string) string { return strings.Repeat(item+",", count-1) + item }

func nested(depth int, before, core, after string) string {
	return strings.Repeat(before, depth) + core + strings.Repeat(after, depth)
}

func TestSchemasReachNothingOutside(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "secret.json")
	if err := os.WriteFile(file, []byte(`{"const":"hunter2"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a schema made a request") }))
	defer server.Close()
	for _, target := range []string{"file://" + filepath.ToSlash(file), filepath.ToSlash(file), server.URL} {
		for _, form := range []string{`{"$ref":%q}`, `{"$dynamicRef":%q}`, `{"$ref":"#/default","default":{"$ref":%q}}`, `{"$id":"%s/x/","$ref":".."}`} {
			if _, err := Compile(fmt.Appendf(nil, form, target)); err == nil || !strings.Contains(err.Error(), "outside the schema") {
				t.Errorf(form+": %v", target, err)
			}
		}
		if err := mustCompile(t, fmt.Sprintf(`{"$schema":%q,"type":"string"}`, target)).Validate([]byte(`"a"`)); err != nil {
			t.Errorf("$schema %s: %v", target, err)
		}
	}
}

func TestUnusableSchemasAreRefused(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		`{"type":"object"`:                         "not valid JSON",
		`{"type":"string","type":"object"}`:        "not valid JSON",
		`"string"`:                                 "an object or a boolean",
		`{"properties":{"a":{"type":"strng"}}}`:    `"/properties/a/type"`,
		`{"properties":[]}`:                        "an object of schemas",
		`{"minimum":1e9999999}`:                    "exponent",
		`{"multipleOf":0}`:                         "/multipleOf",
		`{"$ref":"#"}`:                             "refers to itself",
		`{"$ref":"#/$defs/gone"}`:                  "leads to nothing",
		`{"required":[[1],[-1]]}`:                  "only strings",
		nested(200, `{"not":`, "{}", "}"):          "simplify",
		`{"anyOf":[` + repeated(9000, "{}") + `]}`: "simplify",
		`{"properties":{"` + strings.Repeat("k", 100_000) + `":{"anyOf":[` + repeated(999, "{}") + `]}}}`: "simplify",
	} {
		if _, err := Compile([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 600 {
			t.Errorf("%.60s: got %.700v, want %q", text, err, want)
		}
	}
}

type hardCase struct{ name, schema, input, want string }

// hardCases would take a careless validator minutes, gigabytes or for ever. want is
// part of the error, or "" for an input that must be accepted.
func hardCases() []hardCase {
	const self, twice = `{"items":{"$ref":"#"}}`, `"d%d":{"allOf":[{"$ref":"#/$defs/d%d"},{"$ref":"#/$defs/d%[2]d"}]}`
	doubling := `"$defs":{` + joined(60, func(i int) string { return fmt.Sprintf(twice, i, i+1) }) + `,"d60":{"type":"null"}}`
	tagged := `{"oneOf":[` + joined(5, func(i int) string {
		return fmt.Sprintf(`{"type":"object","properties":{"args":{"items":{"$ref":"#"}},"op":{"const":%d}}}`, i)
	}) + `]}`
	signs := joined(4096, func(i int) string {
		return "[" + joined(12, func(bit int) string { return fmt.Sprint(i>>bit&1*2 - 1) }) + "]"
	})
	million := repeated(1<<20, "1")
	return []hardCase{
		{"branching", `{"allOf":[` + self + `,` + self + `]}`, nested(200, "[", "", "]"), tooCostly},
		{"branching under not", `{"not":{"allOf":[` + self + `,` + self + `]}}`, nested(200, "[", "", "]"), tooCostly},
		{"doubling", `{"$ref":"#/$defs/d0",` + doubling + `}`, "null", tooCostly},
		{"tagged union", tagged, nested(100, `{"args":[`, `{"op":0}`, `],"op":4}`), ""},
		{"tagged union, refused", tagged, nested(20, `{"args":[`, `7`, `],"op":4}`), "expected object, but got number"},
		{"colliding items", `{"uniqueItems":true}`, "[" + signs + "]", ""},
		{"many unique names", `{"uniqueItems":true}`, "[" + joined(50_000, func(i int) string { return fmt.Sprintf(`"%d"`, i) }) + "]", ""},
		{"huge exponent", `{"enum":[[1]]}`, "[1e9999999]", wildNumber},
		{"huge exponent, unique", `{"uniqueItems":true}`, "[1e9999999,2]", wildNumber},
		{"huge exponent, not compared", `{"type":"number"}`, "1e9999999", ""},
		{"many digits", `{"multipleOf":7}`, strings.Repeat("9", 1<<20), wildNumber},
		{"huge count", `{"maxLength":1e30}`, `"a"`, ""},
		{"million items", `{"items":{"type":"integer"}}`, "[" + million + "]", ""},
		{"million items, last bad", `{"items":{"type":"integer"}}`, "[" + million + `,""]`, `"/1048576": expected integer`},
		{"million items, wrong type", `{"type":"object"}`, "[" + million + "]", "expected object, but got array"},
		{"million items, contains", `{"contains":{"type":"string"}}`, "[" + million + "]", "at least 1 of its items"},
		{"many equal items", `{"uniqueItems":true}`, "[" + repeated(50_000, `"same"`) + "]", "items 0 and 1 are equal"},
		{"many unevaluated items", `{"items":true,"unevaluatedItems":false}`, "[" + repeated(50_000, "1") + "]", ""},
		{"closed tree", `{"oneOf":[{"type":"null"},{"type":"array","items":{"$ref":"#"}}],"unevaluatedItems":false}`, nested(200, "[", "", "]"), ""},
		{"long name", `{"not":{"additionalProperties":{"items":false}}}`, `{"` + strings.Repeat("k", 1<<20) + `":[` + repeated(9999, "1") + `]}`, ""},
		{"slow pattern", `{"pattern":"(.?){1000}(.?){1000}x"}`, `"` + strings.Repeat("a", 1<<20) + `"`, tooCostly},
		{"quick long pattern", `{"items":{"pattern":"^[a-z]{1,1000}$"}}`, "[" + repeated(20, `"`+strings.Repeat("a", 900)+`"`) + "]", ""},
	}
}

// Not parallel, because it counts the whole process's allocations.
func TestHardInputsEndInBoundedMemory(t *testing.T) {
	for _, c := range hardCases() {
		compiled, input := mustCompile(t, c.schema), []byte(c.input)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := compiled.Validate(input)
		runtime.ReadMemStats(&after)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.want)
		}
		if used := after.TotalAlloc - before.TotalAlloc; used > 64<<20 {
			t.Errorf("%s: allocated %d MiB", c.name, used>>20)
		}
	}
}

func BenchmarkHardInputs(b *testing.B) {
	for _, c := range hardCases() {
		compiled, input := mustCompile(b, c.schema), []byte(c.input)
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_ = compiled.Validate(input)
			}
		})
	}
}

func BenchmarkCompileLargest(b *testing.B) {
	text := []byte(`{"anyOf":[` + repeated(maxSubschemas-1, `{"type":"null"}`) + `]}`)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := compile(text); err != nil {
			b.Fatal(err)
		}
	}
}
