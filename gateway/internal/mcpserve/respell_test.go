package mcpserve

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

func withProperties(properties string) registry.OperationSpec {
	text := []byte(`{"type":"object","properties":` + properties + `,"$defs":{"n":{"type":"number"}}}`)
	return registry.OperationSpec{Name: "/a/b/c", InputSchema: text, OutputSchema: text}
}

func TestSchemasAreRespeltForModels(t *testing.T) {
	t.Parallel()
	for properties, want := range map[string]string{
		`{"$filter":{"type":"string"},"_filter":{}}`:              `{"_filter":{},"_filter_2":{"type":"string"}}`,
		`{"a":{"properties":{"b c":{}}}}`:                         `{"a":{"patternProperties":{"^b c$":{}},"properties":{}}}`,
		`{"a":{"type":"array"}}`:                                  `{"a":{"items":{},"type":"array"}}`,
		`{"a":{"type":["null","array"],"items":{"type":"null"}}}`: `{"a":{"anyOf":[{"type":"null"},{"items":{"type":"null"},"type":"array"}]}}`,
	} {
		if got, err := json.Marshal(describe(withProperties(properties)).InputSchema.(object)["properties"]); string(got) != want {
			t.Errorf("%s became %s, %v", properties, got, err)
		}
	}
	got, _ := json.Marshal(describe(withProperties(`{"format":{"type":"string","format":"date"}}`)).OutputSchema)
	if want := `{"properties":{"format":{"type":"string"}},"type":"object"}`; string(got) != want {
		t.Errorf("an output's schema became %s", got)
	}
}

func TestArgumentsBecomeInput(t *testing.T) {
	t.Parallel()
	spec := withProperties(`{"$top":{"$ref":"#/$defs/n"},"either":{"anyOf":[{"type":"string"},{"type":"null"}]},"any":{},
		"list":{"type":"array","items":{"properties":{"kind":{"enum":["a"]}}}}}`)
	for arguments, want := range map[string]string{
		`{"_top":9007199254740993}`:                  `{"$top":9007199254740993}`,
		`{"$top":1}`:                                 `{"$top":1}`,
		`{"_top":null,"either":null,"any":null}`:     `{"any":null,"either":null}`,
		`{"list":[{"kind":null,"other":null},null]}`: `{"list":[{"other":null},null]}`,
	} {
		if got, err := inputFor(spec, []byte(arguments)); string(got) != want {
			t.Errorf("%s became %s, %v", arguments, got, err)
		}
	}
}

func TestAFailureKeepsItsImage(t *testing.T) {
	t.Parallel()
	result := failed(&callproto.Error{Code: "TOOL_ERROR", Message: "see", Details: []byte(`{"content":[{"type":"image","mimeType":"image/png","data":"AAEC"}]}`)})
	image, ok := result.Content[len(result.Content)-1].(*mcp.ImageContent)
	if text := result.Content[0].(*mcp.TextContent).Text; !ok || len(image.Data) != 3 || strings.Contains(text, "AAEC") {
		t.Errorf("the text is %s, and the image %v", text, image)
	}
}
