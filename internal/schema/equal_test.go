package schema

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/santhosh-tekuri/jsonschema/v5"
)

// A generator draws schemas and inputs from one small vocabulary, so that they often meet.
type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) list(least, most int, item func(i int) string) string {
	items := make([]string, least+g.IntN(most-least+1))
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, g.pick(",", " ,\n"))
}

func (g generator) number() string {
	return g.pick("0", "-0", "1", "2", "-1", "3", "1.0", "1.5", "0.1", "1e0", "15E-1", "2e2", "0.10000000000000000001",
		"9007199254740992", "9007199254740993", "999999999999999", "1e-200", "-1e200", "1.0000000000000000001")
}

func (g generator) text() string {
	return g.pick(`""`, `"a"`, `"\u0061"`, `"ab"`, `"é"`, `"😀"`, `"\ud83d\uDE00"`, `"a\\"`, `"\"]}"`, `"b\n"`, `"abcdefghijklmn"`)
}

func (g generator) members(value func() string) string {
	names, first := []string{g.pick(`"a"`, `"\u0061"`), `"b"`, `"a/b"`, `"é"`}, g.IntN(4)
	return "{" + g.list(0, 3, func(i int) string { return names[(first+i)%4] + g.pick(":", " : ") + value() }) + g.pick("}", " }")
}

func (g generator) value(depth int) string {
	switch kind := g.IntN(7); {
	case kind == 0:
		return g.pick("null", "true", "false")
	case kind == 1:
		return g.text()
	case kind == 2 || depth == 0:
		return g.number()
	case kind <= 4:
		return g.pick("[", "[ ") + g.list(0, 3, func(int) string { return g.value(depth - 1) }) + "]"
	}
	return g.members(func() string { return g.value(depth - 1) })
}

func (g generator) schema(depth int) string {
	if depth == 0 || g.IntN(12) == 0 {
		return g.pick("true", "false", "{}", `{"type":"number"}`, `{"const":1}`, `{"type":"string"}`, `{"$ref":"#/$defs/d"}`)
	}
	sub := func() string { return g.schema(depth - 1) }
	subs := func() string { return "[" + g.list(1, 3, func(int) string { return sub() }) + "]" }
	count := func() string { return g.pick("0", "1", "2", "3") }
	keywords := []struct {
		names string
		value func() string
	}{
		{"type", func() string {
			return g.pick(`"object"`, `"array"`, `"integer"`, `"number"`, `"string"`, `["boolean","null"]`, `["integer","object"]`, `["integer","number"]`)
		}},
		{"const", func() string { return g.value(1) }},
		{"enum", func() string { return "[" + g.list(1, 6, func(int) string { return g.value(g.IntN(2)) }) + "]" }},
		{"minimum maximum exclusiveMinimum exclusiveMaximum", g.number},
		{"multipleOf", func() string { return g.pick("2", "0.5") }},
		{"minLength maxLength", count},
		{"minItems maxItems minProperties maxProperties minContains maxContains", count},
		{"pattern", func() string { return g.pick(`"^a"`, `"b$"`, `"^.$"`) }},
		{"required", func() string { return g.pick(`["a"]`, `["a","b"]`, `[]`) }},
		{"properties", func() string { return g.members(sub) }},
		{"patternProperties dependentSchemas", func() string { return g.members(sub) }},
		{"dependentRequired", func() string { return g.members(func() string { return g.pick(`["a"]`, `["b","é"]`) }) }},
		{"additionalProperties propertyNames", sub},
		{"unevaluatedProperties unevaluatedItems", sub},
		{"items", sub},
		{"prefixItems", subs},
		{"contains not", sub},
		{"if", func() string { return sub() + g.pick(`,"then":`, `,"else":`, `,"then":`+sub()+`,"else":`) + sub() }},
		{"uniqueItems", func() string { return "true" }},
		{"allOf anyOf", subs},
		{"oneOf", subs},
	}
	order := g.Perm(len(keywords))
	return "{" + g.list(1, 4, func(i int) string {
		keyword := keywords[order[i]]
		return fmt.Sprintf("%q:%s", g.pick(strings.Fields(keyword.names)...), keyword.value())
	}) + "}"
}

func (g generator) document() string {
	return `{"$defs":{"d":{"type":["array","integer"],"items":{"$ref":"#/$defs/d"}}},"allOf":[` + g.schema(3) + `]}`
}

// agree compares Validate with the library's validator, given the schema as written.
func agree(t *testing.T, g generator, extraInput string) (accepted, total int) {
	t.Helper()
	text := g.document()
	reference := jsonschema.MustCompileString(documentURL, text)
	compiled, err := Compile([]byte(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	published := asComponents(t, []byte(text))
	inputs := []string{extraInput}
	for range 40 {
		inputs = append(inputs, g.pick("", " ")+g.value(3))
	}
	for _, input := range inputs {
		value, err := decode([]byte(input))
		if err != nil || len(input) > 300 || !jsontext.Value(input).IsValid() || !allTame(value) {
			continue
		}
		got, want := compiled.Validate([]byte(input)), reference.Validate(value)
		if quick := compiled.ValidateQuickly([]byte(input)); !errors.Is(quick, ErrSlow) && fmt.Sprint(quick) != fmt.Sprint(got) {
			t.Fatalf("schema %s\ninput %s\ngot %v, but quickly %v", text, input, got, quick)
		}
		if err := published.Validate([]byte(input)); (err == nil) != (got == nil) {
			t.Fatalf("schema %s\ninput %s\ngot %v, but in OpenAPI %v", text, input, got, err)
		}
		if (got == nil) != (want == nil) {
			t.Fatalf("schema %s\ninput %s\ngot %v\nthe library says %v", text, input, got, want)
		}
		if total++; got == nil {
			accepted++
		}
	}
	return accepted, total
}

func TestAgreesWithTheLibrary(t *testing.T) {
	t.Parallel()
	accepted, total := 0, 0
	for seed := range uint64(300) {
		a, n := agree(t, generator{rand.New(rand.NewPCG(seed, 1))}, "")
		accepted, total = accepted+a, total+n
	}
	if accepted < total/5 || accepted > total*4/5 {
		t.Errorf("%d of %d inputs were accepted, which says little about one of the verdicts", accepted, total)
	}
}

func FuzzAgreesWithTheLibrary(f *testing.F) {
	f.Add(uint64(1), `{"a":[1,2.0,"\ud83d\ude00"],"b":null}`)
	f.Add(uint64(2), `-1.5e3`)
	f.Fuzz(func(t *testing.T, seed uint64, input string) {
		agree(t, generator{rand.New(rand.NewPCG(seed, 2))}, input)
	})
}

func FuzzAnySchema(f *testing.F) {
	g := generator{rand.New(rand.NewPCG(3, 3))}
	for range 20 {
		f.Add(g.document(), g.value(3))
	}
	f.Add(`{"$id":"T","items":[{"$ref":"T#/x"}],"x":{"pattern":"(?=a)[^]\\u00e9"}}`, `["a"]`)
	f.Fuzz(func(t *testing.T, text, input string) {
		compiled, err := Compile([]byte(text))
		if err != nil || !jsontext.Value(input).IsValid() {
			return
		}
		if err := compiled.Validate([]byte(input)); err != nil {
			if details, _ := json.Marshal(err); len(details) > 4096 {
				t.Errorf("an error of %d bytes", len(details))
			}
		}
	})
}
