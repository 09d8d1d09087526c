package schema

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

func TestADynamicReferenceLeadsToTheOutermostAnchorOnItsWay(t *testing.T) {
	t.Parallel()
	const page = `"page":{"$id":"page","items":{"$dynamicRef":"#row"},"$defs":{"row":{"$dynamicAnchor":"row","type":"null"}}}`
	pageOf := func(kind string) string {
		return fmt.Sprintf(`{"$id":"%s","$ref":"page","$defs":{"row":{"$dynamicAnchor":"row","type":"%[1]s"}}}`, kind)
	}
	text := `{"$defs":{` + page + `},"properties":{"names":` + pageOf("string") + `,"sizes":` + pageOf("number") + `,"plain":{"$ref":"page"}}}`
	wantVerdicts(t, text, []string{`{"names":["a"],"sizes":[1],"plain":[null]}`}, []string{`{"names":[1]}`, `{"sizes":["a"]}`, `{"plain":[1]}`})
	if !mustCompile(t, text).MissedByOldHeads() {
		t.Error("the first release's head is trusted with a dynamic reference")
	}
	// A first target with an ordinary anchor makes it an ordinary reference.
	ordinary := strings.Replace(text, `"$dynamicAnchor":"row","type":"null"`, `"$anchor":"row","type":"null"`, 1)
	wantVerdicts(t, ordinary, []string{`{"names":[null]}`}, []string{`{"names":["a"]}`})
}

func TestARecursiveReferenceLeadsToTheSchemaThatExtendsIt(t *testing.T) {
	t.Parallel()
	wantVerdicts(t, `{"$recursiveAnchor":true,"$ref":"folder","unevaluatedProperties":false,
		"$defs":{"folder":{"$id":"folder","$recursiveAnchor":true,"properties":{"in":{"$recursiveRef":"#"}}}}}`,
		[]string{`{"in":{"in":{}}}`}, []string{`{"in":{"inn":{}}}`})
}

func TestTwoReferencesInOneSchemaBothApply(t *testing.T) {
	t.Parallel()
	wantVerdicts(t, `{"$ref":"#/$defs/low","$dynamicRef":"#/$defs/high","$defs":{"low":{"minimum":1},"high":{"maximum":2}}}`,
		[]string{`1`}, []string{`0`, `3`})
}

func TestInDraft7AReferenceHidesTheIDBesideIt(t *testing.T) {
	t.Parallel()
	const draft7 = `{"$schema":"http://json-schema.org/draft-07/schema#",`
	wantVerdicts(t, draft7+`"$id":"urn:x","items":{"$id":"urn:y","$ref":"#/definitions/v","definitions":{"v":{"const":1}}},
		"definitions":{"v":{"const":2}}}`, []string{`[2]`}, []string{`[1]`})
	// Where that leads nowhere, the author meant the $id to count.
	wantVerdicts(t, draft7+`"items":{"$id":"urn:y","$ref":"#/definitions/v","definitions":{"v":{"const":1}}}}`, []string{`[1]`}, []string{`[2]`})
}

func TestScopesThatMultiplyAreRefusedAtTheReference(t *testing.T) {
	t.Parallel()
	resources := joined(40, func(i int) string {
		return fmt.Sprintf(`"r%d":{"$id":"r%[1]d","$dynamicAnchor":"a%d","items":{"$dynamicRef":"#a%[2]d"},
			"properties":{"x":{"$ref":"r%d"},"y":{"$ref":"r%d"}}}`, i, i/2, (i/2*2+2)%40, (i/2*2+3)%40)
	})
	compiled := mustCompile(t, `{"$ref":"r0","$defs":{`+resources+`}}`)
	if compiled.Validate([]byte(`{"x":[]}`)) != nil || compiled.Validate([]byte(`{"x":[1]}`)) == nil || compiled.Warnings() == nil {
		t.Errorf("warnings %q", compiled.Warnings())
	}
}

func TestAReferenceToAMetaschemaAgreesWithTheLibrary(t *testing.T) {
	t.Parallel()
	g := generator{rand.New(rand.NewPCG(4, 4))}
	keywords := strings.Fields(`$anchor $comment $defs $vocabulary additionalItems additionalProperties allOf anyOf contains
		definitions dependencies dependentRequired deprecated enum examples exclusiveMaximum if items maxLength minContains
		minimum multipleOf not prefixItems properties propertyNames required title type unevaluatedItems uniqueItems`)
	for _, draft := range []string{"draft-04/schema#", "draft-06/schema#", "draft-07/schema#", "draft/2019-09/schema", "draft/2020-12/schema"} {
		url := "https://json-schema.org/" + draft
		reference, compiled := offlineCompiler().MustCompile(url), mustCompile(t, `{"$ref":"`+url+`"}`)
		verdicts := map[bool]int{}
		for range 500 {
			input := fmt.Sprintf(`{%q:%s}`, g.pick(keywords...), g.pick(g.value(2), g.schema(1), `["null","null"]`, `{"a":["b"]}`))
			input = fmt.Sprintf(g.pick(`%s`, `{"not":%s}`, `{"properties":{"a":%s}}`), input)
			value, _ := decode([]byte(input))
			got, want := compiled.Validate([]byte(input)), reference.Validate(value)
			if (got == nil) != (want == nil) && !isAboutFormat(want) {
				t.Fatalf("%s with %s: got %v, the library says %#v", draft, input, got, want)
			}
			verdicts[got == nil]++
		}
		if min(verdicts[true], verdicts[false]) < 50 {
			t.Errorf("%s: the verdicts %v say little", draft, verdicts)
		}
	}
}

// In metaschemas, the library asserts formats too.
func isAboutFormat(err error) bool {
	finding, _ := err.(*jsonschema.ValidationError) //nolint:errorlint // it is never wrapped
	return finding != nil && strings.HasSuffix(deepestFinding(finding).KeywordLocation, "/format")
}

func TestMetaschemasCanBeEnteredAndExtended(t *testing.T) {
	t.Parallel()
	wantVerdicts(t, `{"$ref":"http://json-schema.org/draft-07/schema#"}`, []string{`{"pattern":"(?<!a)b"}`}, []string{`{"pattern":1}`})
	wantVerdicts(t, `{"$ref":"http://json-schema.org/draft-07/schema#/definitions/nonNegativeInteger"}`, []string{`0`}, []string{`-1`})
	wantVerdicts(t, `{"$dynamicAnchor":"meta","$ref":"https://json-schema.org/draft/2020-12/schema","unevaluatedProperties":false}`,
		[]string{`{"items":{"type":"null"}}`}, []string{`{"items":{"typo":"null"}}`})
	if _, err := Compile([]byte(`{"$ref":"https://json-schema.org/other"}`)); !strings.Contains(fmt.Sprint(err), "outside the schema") {
		t.Error(err)
	}
}
