package schema

import (
	"bytes"
	"encoding/json"
)

// ToolResultTitle is the title of the output schema of an operation that wraps an
// MCP tool. The MCP gateway passes such an output on as a result, images and all.
const ToolResultTitle = "MCP tool result"

// Embeddable returns raw as draft 2020-12, for use at location in a larger
// document. A broken schema gives one that accepts everything, so that one
// worker cannot spoil the document for all.
func Embeddable(raw json.RawMessage, location string) map[string]any {
	if _, err := Compile(raw); err == nil {
		if portable, err := Portable(raw, location); err == nil {
			return portable
		}
	}
	return map[string]any{}
}

// Marshal encodes value on one line, leaving <, > and & readable.
func Marshal(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes()), err
}
