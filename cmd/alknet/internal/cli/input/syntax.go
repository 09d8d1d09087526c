package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"
)

// slips are the usual ways in which text falls short of JSON, told by what
// stands at the fault.
var slips = []struct {
	at     *regexp.Regexp
	remedy string
}{
	{regexp.MustCompile("^```"), "remove the Markdown fence around it"},
	{regexp.MustCompile(`^(//|/\*|#)`), "JSON has no comments"},
	{regexp.MustCompile(`^,\s*[\]}]`), "remove the comma after the last item"},
	{regexp.MustCompile(`^(NaN|Infinity)`), "JSON has no NaN or Infinity"},
	{regexp.MustCompile(`^(True|False|None)\b`), "write true, false and null"},
	{regexp.MustCompile(`^\\`), `not an escape of JSON's; write a backslash as \\`},
	{regexp.MustCompile(`^['“”‘’]`), `put names and strings in plain "double quotes"`},
	{regexp.MustCompile(`^\w+\s*:`), `put names in "double quotes"; if the shell removed them, use key=value or @FILE`},
}

// checkJSON is as strict as the head, so that a mistake is reported by its line.
func checkJSON(name string, data []byte) (json.RawMessage, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, fmt.Errorf("%s is empty: write JSON, such as {}", name)
	}
	value := jsontext.Value(data).Clone()
	err := value.Format(jsontext.PreserveRawStrings(true))
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	if !ok {
		return json.RawMessage(value), err
	}
	before := data[:min(int(syntax.ByteOffset), len(data))]
	if trimmed := bytes.TrimSpace(before); bytes.HasSuffix(trimmed, []byte(",")) && bytes.IndexAny(data[len(before):], "]}") == 0 {
		before = before[:bytes.LastIndexByte(before, ',')] // the comma is at fault, not the bracket
	}
	line := bytes.Count(before, []byte("\n")) + 1
	column := len(bytes.Runes(before[bytes.LastIndexByte(before, '\n')+1:])) + 1
	return nil, fmt.Errorf("%s is not valid JSON: line %d, column %d: %s", name, line, column, explain(syntax, data[len(before):]))
}

func explain(syntax *jsontext.SyntacticError, rest []byte) string {
	switch {
	case errors.Is(syntax.Err, io.ErrUnexpectedEOF):
		return "it ends early; close every quote and bracket"
	case errors.Is(syntax.Err, jsontext.ErrDuplicateName):
		return fmt.Sprintf("duplicate name %.80q; keep one", syntax.JSONPointer.LastToken())
	}
	for _, slip := range slips {
		if slip.at.Match(rest) {
			return slip.remedy
		}
	}
	return syntax.Err.Error()
}
