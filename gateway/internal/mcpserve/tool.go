package mcpserve

import (
	"crypto/sha256"
	"encoding/base32"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/registry"
)

type object = map[string]any

const (
	// maxName leaves room, within the 64 characters that models take, for the
	// prefix that clients add, such as "mcp__alknet__".
	maxName    = 51
	hashLength = 16
	separator  = "__"
	// wrapper is the argument that holds an input which is not an object.
	wrapper = "input"
)

var (
	plainPath  = regexp.MustCompile(`^(/[A-Za-z0-9-]+(_[A-Za-z0-9-]+)*){3}$`)
	hashedName = regexp.MustCompile(`^[A-Za-z0-9_-]+-[a-z2-7]{16}$`)
	notInNames = regexp.MustCompile(`[^A-Za-z0-9-]+`)
)

// toolName gives "node__service__op" where that can be read back. Any other path
// ends in its hash and holds no "__", so the two forms never meet.
func toolName(path string) string {
	if name := strings.ReplaceAll(path[1:], "/", separator); plainPath.MatchString(path) && len(name) <= maxName {
		return name
	}
	sum := sha256.Sum256([]byte(path))
	readable := notInNames.ReplaceAllString(path[1:], "_")
	if room := maxName - hashLength - 1; len(readable) > room {
		readable = readable[:room/3] + "-" + readable[len(readable)-(room-room/3-1):]
	}
	return readable + "-" + strings.ToLower(base32.StdEncoding.EncodeToString(sum[:])[:hashLength])
}

// globFor reports whether a name has the form that ends in a hash. The glob then
// matches its path, and as few others as the name's readable start allows.
func globFor(name string) (glob string, hashed bool) {
	if strings.Contains(name, separator) || !hashedName.MatchString(name) {
		return "", false
	}
	start := name[:min(len(name)-hashLength-1, (maxName-hashLength-1)/3)]
	node, _, _ := strings.Cut(start, "_") // which may stand for a slash
	return "/" + node + "*/*", true
}

func describe(spec registry.OperationSpec) *mcp.Tool {
	tool := &mcp.Tool{
		Name:        toolName(spec.Name),
		Title:       spec.Name,
		Description: spec.Description,
		InputSchema: inputSchema(spec),
		Annotations: &mcp.ToolAnnotations{ReadOnlyHint: spec.Type == registry.Query},
	}
	if spec.Type == registry.Subscription {
		tool.Description = strings.TrimSpace(spec.Description + "\n\n" + streamNote)
	} else if output := outputSchema(spec); output != nil {
		tool.OutputSchema = output
	}
	return tool
}

func inputSchema(spec registry.OperationSpec) any {
	if root, _ := schema.Portable(spec.InputSchema, ""); takesObject(root) {
		return respell(asObjectSchema(schema.Embeddable(spec.InputSchema, "")))
	}
	inner := schema.Embeddable(spec.InputSchema, "/properties/"+wrapper)
	return respell(object{"type": "object", "properties": object{wrapper: inner}, "required": []string{wrapper}})
}

// takesObject reports whether the input can be a tool's arguments as it is.
// Models take only an object there, and no union or reference at the top.
func takesObject(root object) bool {
	for _, keyword := range []string{"anyOf", "oneOf", "allOf", "enum", "const", "not", "$ref"} {
		if _, present := root[keyword]; present {
			return false
		}
	}
	types, _ := root["type"].([]any)
	return root["type"] == nil || root["type"] == "object" || slices.Contains(types, any("object"))
}

// asObjectSchema respells root as clients demand: typed, and with an object for each property.
func asObjectSchema(root object) object {
	root["type"] = "object"
	properties, _ := root["properties"].(object)
	if properties == nil {
		root["properties"] = object{}
	}
	for name, property := range properties {
		if always, isBool := property.(bool); isBool {
			if properties[name] = (object{}); !always {
				properties[name] = object{"not": object{}}
			}
		}
	}
	return root
}

// A client compiles every output schema in the list with its own validator, and
// gives up on the whole list if one fails. Validators disagree about these keywords.
var disputed = regexp.MustCompile(`"pattern":"|"patternProperties":|"prefixItems":|"enum":\[\]`)

// outputSchema returns nil unless every output is sure to be an object that clients can check.
func outputSchema(spec registry.OperationSpec) object {
	if isToolResult(spec) {
		return nil
	}
	root := schema.Embeddable(spec.OutputSchema, "")
	if text, err := json.Marshal(root); err != nil || root["type"] != "object" || disputed.Match(text) {
		return nil
	}
	dropFormats(root)
	return asObjectSchema(root)
}

// isToolResult reports whether the operation is itself an MCP server's tool.
func isToolResult(spec registry.OperationSpec) bool {
	return string(jsonscan.Unquote(jsonscan.Member(spec.OutputSchema, "title"))) == schema.ToolResultTitle
}
