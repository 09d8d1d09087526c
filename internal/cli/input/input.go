// Package input turns command-line arguments into an operation's JSON input.
package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/internal/textfile"
)

// Input is parsed arguments: a whole JSON value, or pairs that await a schema.
type Input struct {
	whole json.RawMessage
	pairs []pair
}

// Parse reads one JSON value (written out, in @FILE, or on stdin for "-"), or
// any number of key=value, key:=JSON and key@=FILE. No arguments mean {}.
func Parse(arguments []string, stdin io.Reader) (Input, error) {
	if len(arguments) > 0 && isWhole(arguments[0]) {
		if len(arguments) > 1 {
			return Input{}, fmt.Errorf("%.80q follows the JSON input: give one JSON value, in quotes, or key=value pairs", arguments[1])
		}
		whole, err := readWhole(arguments[0], stdin)
		return Input{whole: whole}, err
	}
	var in Input
	for _, argument := range arguments {
		parsed, err := parsePair(argument)
		if err != nil {
			return Input{}, err
		}
		in.pairs = append(in.pairs, parsed)
	}
	return in, nil
}

func isWhole(argument string) bool {
	trimmed := strings.TrimSpace(argument)
	return argument == "-" || json.Valid([]byte(argument)) || trimmed != "" && strings.Contains(`{["@`, trimmed[:1]) ||
		!strings.Contains(argument, "=") && strings.HasSuffix(strings.ToLower(argument), ".json")
}

func readWhole(argument string, stdin io.Reader) (json.RawMessage, error) {
	var data []byte
	var err error
	name, isFile := strings.CutPrefix(argument, "@")
	switch {
	case name == "-":
		name = "standard input"
		data, err = io.ReadAll(stdin)
	case isFile || strings.HasSuffix(strings.ToLower(name), ".json"):
		data, err = os.ReadFile(name)
	default:
		return checkJSON("the input", []byte(argument))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the input: %w", err)
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return checkJSON(name, data)
}

// checkJSON is as strict as the head, so that a mistake is reported by its line.
func checkJSON(name string, data []byte) (json.RawMessage, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, fmt.Errorf("%s is empty: write JSON, such as {}", name)
	}
	value := jsontext.Value(data).Clone()
	err := value.Format(jsontext.PreserveRawStrings(true))
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		before := data[:min(int(syntax.ByteOffset), len(data))]
		line := bytes.Count(before, []byte("\n")) + 1
		column := len(bytes.Runes(before[bytes.LastIndexByte(before, '\n')+1:])) + 1
		return nil, fmt.Errorf("%s is not valid JSON: line %d, column %d: %w", name, line, column, syntax.Err)
	}
	return json.RawMessage(value), err
}

// Keys returns the keys that were given as pairs. With none, [Input.JSON] has no
// use for a schema.
func (in Input) Keys() []string {
	keys := make([]string, len(in.pairs))
	for i, p := range in.pairs {
		keys[i] = p.key
	}
	return keys
}

// JSON returns the input, with each pair's value typed by the schema.
func (in Input) JSON(schema Schema) (json.RawMessage, error) {
	if in.whole != nil {
		return in.whole, nil
	}
	built := members{}
	for _, p := range in.pairs {
		if err := built.set(schema, p.key, p); err != nil {
			return nil, err
		}
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(built)
	return bytes.TrimSpace(out.Bytes()), err
}
