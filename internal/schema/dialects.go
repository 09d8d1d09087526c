package schema

import (
	"errors"
	"fmt"
	"maps"
	"strings"
)

// modernize respells what older drafts and OpenAPI 3.0 wrote differently.
func modernize(in, out map[string]any) {
	if _, isTuple := out["items"].([]any); isTuple {
		rename(out, "items", "prefixItems")
		rename(out, "additionalItems", "items")
	}
	delete(out, "additionalItems")
	if prefix, ok := out["prefixItems"].([]any); ok && len(prefix) == 0 {
		delete(out, "prefixItems")
	}
	for exclusive, inclusive := range map[string]string{"exclusiveMinimum": "minimum", "exclusiveMaximum": "maximum"} {
		if flag, ok := out[exclusive].(bool); ok {
			delete(out, exclusive)
			if flag {
				rename(out, inclusive, exclusive)
			}
		}
	}
	if name, ok := out["type"].(string); ok && name != "null" && in["nullable"] == true {
		out["type"] = []any{name, "null"}
	}
}

func rename(object map[string]any, from, to string) {
	if value, ok := object[from]; ok {
		object[to] = value
		delete(object, from)
	}
}

// scriptTypes are the types that TypeBox writes for values that JSON lacks, each
// with the form that such a value takes in JSON. A symbol has none.
var scriptTypes = map[string]map[string]any{
	"undefined":  {"type": "null"},
	"void":       {"type": "null"},
	"bigint":     {"type": []any{"integer", "string"}, "pattern": "^-?[0-9]+$"},
	"Date":       {"type": "string"},
	"Uint8Array": {"type": "string", "contentEncoding": "base64"},
	"RegExp":     {"type": "string"},
	"symbol":     {},
}

func isScriptType(value any) bool {
	name, _ := value.(string)
	return scriptTypes[name] != nil
}

// respellScriptType replaces one of scriptTypes, and returns what it cannot express.
func respellScriptType(in, out map[string]any, isRoot bool) (unenforceable error) {
	name, _ := out["type"].(string)
	delete(out, "type")
	maps.Copy(out, scriptTypes[name])
	if isRoot && out["type"] == "null" {
		// Some callers, such as MCP clients, cannot send less than an empty object.
		out["type"], out["maxProperties"] = []any{"null", "object"}, 0
	}
	if source, ok := in["source"].(string); ok && name == "RegExp" {
		flags, _ := in["flags"].(string)
		out["pattern"] = withFlags(source, flags)
	}
	if name == "symbol" {
		return errors.New("JSON has no symbols")
	}
	for _, keyword := range sortedKeys(in) {
		if strings.HasSuffix(keyword, "Timestamp") || strings.HasSuffix(keyword, "ByteLength") {
			return fmt.Errorf("%.40s is not a keyword of JSON Schema", keyword)
		}
	}
	return nil
}

// withFlags moves into a pattern those of JavaScript's flags that change what it matches.
func withFlags(source, flags string) string {
	for _, flag := range []string{"i", "m", "s"} {
		if strings.Contains(flags, flag) {
			source = "(?" + flag + ":" + source + ")"
		}
	}
	if strings.Contains(flags, "y") {
		source = "^(?:" + source + ")"
	}
	return source
}
