package schema

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

func mustCompile(t testing.TB, text string) *Schema {
	t.Helper()
	compiled, err := Compile([]byte(text))
	if err != nil {
		t.Fatalf("%.300s: %v", text, err)
	}
	return compiled
}

// The fixtures come from the programs in interop/schemas.
func TestSchemasThatLibrariesWrite(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"javascript.json", "python.json"} {
		text, err := os.ReadFile(filepath.Join("testdata", file))
		if err != nil {
			t.Fatal(err)
		}
		var cases []struct {
			Name           string
			Schema         json.RawMessage
			Accept, Refuse []json.RawMessage
		}
		if err := json.Unmarshal(text, &cases); err != nil || len(cases) == 0 {
			t.Fatalf("%s: %d cases, %v", file, len(cases), err)
		}
		for _, c := range cases {
			t.Run(c.Name, func(t *testing.T) {
				compiled, embedded, published := mustCompile(t, string(c.Schema)), embed(t, c.Schema), asComponents(t, c.Schema)
				if len(compiled.Warnings()) > 0 {
					t.Errorf("warnings: %q", compiled.Warnings())
				}
				for i, input := range append(c.Accept, c.Refuse...) {
					if err := compiled.Validate(input); (err == nil) != (i < len(c.Accept)) {
						t.Errorf("%s: %v", input, err)
					}
					if err := embedded.Validate(input); (err == nil) != (i < len(c.Accept)) {
						t.Errorf("embedded, %s: %v", input, err)
					}
					if err := published.Validate(input); (err == nil) != (i < len(c.Accept)) {
						t.Errorf("in OpenAPI, %s: %v", input, err)
					}
				}
			})
		}
	}
}

// wantVerdicts holds a schema, as written and as embedded, to accepting and refusing inputs.
func wantVerdicts(t *testing.T, text string, accept, refuse []string) {
	t.Helper()
	for _, compiled := range []*Schema{mustCompile(t, text), embed(t, []byte(text))} {
		for i, input := range slices.Concat(accept, refuse) {
			if err := compiled.Validate([]byte(input)); (err == nil) != (i < len(accept)) || compiled.Warnings() != nil {
				t.Errorf("%s with %s: %v, warnings %q", text, input, err, compiled.Warnings())
			}
		}
	}
}

func TestTypeBoxTypesAreHeldToTheirFormInJSON(t *testing.T) {
	t.Parallel()
	wantVerdicts(t, `{"type":"void"}`, []string{``, `null`, `{}`}, []string{`{"a":1}`, `0`})
	wantVerdicts(t, `{"items":{"type":"undefined"}}`, []string{`[null]`}, []string{`[{}]`})
	wantVerdicts(t, `{"type":"bigint"}`, []string{`12`, `"-12"`}, []string{`1.5`, `"1e3"`})
	wantVerdicts(t, `{"type":"RegExp","source":"^a+$","flags":"gi"}`, []string{`"aA"`}, []string{`"ab"`, `1`})
}

// The first release accepted each of these schemas, and skipped what is under "a".
func TestWhatCannotBeEnforcedRefusesItsInputs(t *testing.T) {
	t.Parallel()
	for _, part := range []string{
		`{"pattern":"(a"}`,
		`{"not":{"pattern":"(a"}}`,
		`{"anyOf":[{"pattern":"(a"},{"type":"number"}]}`,
		withPattern("(?=a)" + strings.Repeat("a*b*", 2000)),
		`{"patternProperties":{"(?=a)":{"type":"strng"}}}`,
		`{"type":"symbol"}`,
		`{"type":"Date","minimumTimestamp":5}`,
		`{"$dynamicRef":"#x","$defs":{"x":{"$dynamicAnchor":"x","$ref":"elsewhere"},"y":{"$id":"y","$dynamicAnchor":"x"}}}`,
	} {
		compiled := mustCompile(t, `{"properties":{"a":`+part+`,"b":{"type":"null"}}}`)
		if warnings := compiled.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], `"/properties/a`) {
			t.Errorf("%.80s: warnings %q", part, warnings)
		}
		if err := compiled.ValidateQuickly([]byte(`{"a":"a"}`)); !strings.HasPrefix(fmt.Sprint(err), `field "/a": cannot be checked`) {
			t.Errorf("%.80s: %v", part, err)
		}
		if compiled.Validate([]byte(`{"b":null}`)) != nil || compiled.Validate([]byte(`{"b":1}`)) == nil {
			t.Errorf("%.80s: the rest of the schema is not as it was", part)
		}
	}
}

func TestAnEmbeddedPropertyCalledRefKeepsItsMeaning(t *testing.T) {
	t.Parallel()
	embedded := embed(t, []byte(`{"properties":{"$ref":{"type":"string"}},"additionalProperties":false}`))
	for input, valid := range map[string]bool{`{"$ref":"a"}`: true, `{"$ref":1}`: false, `{"$refs":"a"}`: false} {
		if err := embedded.Validate([]byte(input)); (err == nil) != valid {
			t.Errorf("%s: %v", input, err)
		}
	}
}

func embed(t *testing.T, raw []byte) *Schema {
	t.Helper()
	portable, err := Portable(raw, "/allOf/0")
	if err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(map[string]any{"allOf": []any{portable}})
	if err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(string(text), "(?") && !strings.Contains(string(text), `\\u`) {
		if _, err := jsonschema.CompileString(documentURL, string(text)); err != nil {
			t.Errorf("not draft 2020-12: %v", err)
		}
	}
	return mustCompile(t, string(text))
}

// asComponents compiles what an OpenAPI document says of raw.
func asComponents(t *testing.T, raw []byte) *Schema {
	t.Helper()
	components := map[string]any{"schemas": maps.Collect(Components(raw, "a.input"))}
	text, err := json.Marshal(map[string]any{"$ref": "#" + ComponentsAt + "a.input", "components": components})
	if err != nil || strings.Contains(string(text), `"$defs":`) {
		t.Fatalf("%s: %v", text, err)
	}
	return mustCompile(t, string(text))
}

func TestSchemasThatAcceptEverythingAreNil(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"", " null ", "true", "{ }", `{"description":"x","format":"email","x-y":1}`} {
		if compiled := mustCompile(t, text); compiled != nil || compiled.Validate([]byte("1")) != nil {
			t.Errorf("%q compiled to %v", text, compiled)
		}
	}
	for _, text := range []string{"false", `{"enum":[]}`, `{"not":{}}`} {
		if mustCompile(t, text).Validate([]byte("1")) == nil {
			t.Errorf("%s accepted an input", text)
		}
	}
}

func TestEqualSchemasAreStoredOnceAndThenFreed(t *testing.T) {
	t.Parallel()
	const text = `{"required":["stored once"]}`
	all := make([]*Schema, 8)
	var group sync.WaitGroup
	for i := range all {
		group.Go(func() { all[i], _ = Compile([]byte(text)) })
	}
	group.Wait()
	for _, compiled := range all {
		if compiled == nil || compiled != all[0] {
			t.Fatalf("got %v", all)
		}
	}
	runtime.GC()
	if Intern([]byte(text)) != all[0].document {
		t.Fatal("a schema that is held lost its document")
	}
	clear(all)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); runtime.GC() {
		if _, held := interned.Load(sha256.Sum256([]byte(text))); !held {
			return
		}
	}
	t.Error("the schema is still held")
}

func TestErrorsNameTheFieldAndWhy(t *testing.T) {
	t.Parallel()
	compiled := mustCompile(t, `{"type":"object","required":["path"],"additionalProperties":false,"properties":{
		"path":{"type":"string","maxLength":5},
		"a/b":{"items":{"anyOf":[{"type":"null"},{"type":"integer","minimum":1}]}},
		"set":{"uniqueItems":true,"maxItems":2},
		"n":{"exclusiveMinimum":0.5,"multipleOf":0.1},
		"name":{"pattern":"^(?!.*\\.\\.)","not":{"const":"root"}},
		"mode":{"enum":["r",{"a":1}]},
		"shape":{"oneOf":[
			{"properties":{"kind":{"const":"dot"}}},
			{"properties":{"kind":{"const":"ring"},"radius":{"type":"number"}}}]}},
		"dependentRequired":{"mode":["name"]}}`)
	long := strings.Repeat("x", 1<<20)
	for input, want := range map[string]string{
		``:                               `input: expected object, but got null`,
		`{}`:                             `input: missing properties: 'path'`,
		`{"path":1}`:                     `field "/path": expected string, but got number`,
		`{"path":"` + long + `"}`:        `field "/path": length must be <= 5, but got 1048576`,
		`{"path":"","pth\n":1}`:          `field "/pth\n": not allowed here`,
		`{"` + long + `":1}`:             `field "/` + long[:199] + `…": not allowed here`,
		`{"path":"","a/b":[null, 1, 0]}`: `field "/a~1b/2": must be >= 1 but found 0`,
		`{"a/b":[1e9999999]}`:            `field "/a~1b/0": holds ` + wildNumber,
		`{"set":[{"a":1,"b":2},{"b":2.0,"a":1}]}`:  `field "/set": items 0 and 1 are equal`,
		`{"shape":{"radius":"big","kind":"ring"}}`: `field "/shape/radius": expected number, but got string`,
		`{"n":0.25}`:                       `field "/n": must be > 0.5 but found 0.25`,
		`{"n":0.75}`:                       `field "/n": must be a multiple of 0.1 but found 0.75`,
		`{"name":"../x"}`:                  `field "/name": does not match pattern '^(?!.*\.\.)'`,
		`{"name":"root"}`:                  `field "/name": matches a schema that it must not match`,
		`{"set":[1,2,3]}`:                  `field "/set": the number of items must be <= 2, but got 3`,
		`{"name":"","mode":{"a":1,"b":2}}`: `field "/mode": value must be one of "r", {"a":1}`,
		`{"mode":"r"}`:                     `input: missing properties: 'name', since 'mode' is present`,
		`{"shape":{"kind":"box"}}`:         `field "/shape/kind": value must be "dot"; value must be "ring"`,
	} {
		err := compiled.Validate([]byte(input))
		if _, ok := errors.AsType[*Error](err); !ok || err.Error() != want {
			t.Errorf("%.60s\n got %v\nwant %s", input, err, want)
		}
	}
}

const (
	fiveFields = `{"type":"object","required":["path","offset"],"additionalProperties":false,"properties":{
		"path":{"type":"string","minLength":1,"description":"x"},"offset":{"type":"integer","minimum":0},
		"ratio":{"type":["number","null"],"maximum":1},"encoding":{"enum":["utf8","base64"]},
		"tags":{"type":"array","items":{"anyOf":[{"type":"null"},{"type":"string","maxLength":4}]}}}}`
	fiveValues = `{"path":%q,"offset":4096,"ratio":0.25,"encoding":"utf8","tags":["a","éééé",null]}`
)

func TestCommonSchemasDoNotAllocate(t *testing.T) {
	compiled, input := mustCompile(t, fiveFields), fmt.Appendf(nil, fiveValues, "a\tb")
	var err error
	if count := testing.AllocsPerRun(100, func() { err = compiled.ValidateQuickly(input) }); count != 0 || err != nil {
		t.Errorf("%v allocations, %v", count, err)
	}
}

func BenchmarkValidate(b *testing.B) {
	compiled := mustCompile(b, fiveFields)
	for name, path := range map[string]string{
		"small":  "src/main.go",
		"1MiB":   strings.Repeat("x", 1<<20),
		"source": strings.Repeat("\tif err := run(\"name\"); err != nil {\n\t\treturn err\n\t}\n", 20000),
	} {
		input := fmt.Appendf(nil, fiveValues, path)
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(input)))
			b.ReportAllocs()
			for b.Loop() {
				if err := compiled.Validate(input); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
