// Package input turns command-line arguments into an operation's JSON input.
package input

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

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
	return argument == "-" || strings.HasPrefix(argument, "@") || json.Valid([]byte(argument)) || opensJSON(argument) || namesJSONFile(argument)
}

// opensJSON also knows JSON that still has its single quotes, as cmd.exe leaves it.
func opensJSON(argument string) bool {
	return strings.IndexAny(strings.TrimLeft(argument, "' \t\r\n"), `{["`) == 0
}

func namesJSONFile(argument string) bool {
	return !opensJSON(argument) && !strings.Contains(argument, "=") && strings.HasSuffix(strings.ToLower(argument), ".json")
}

func readWhole(argument string, stdin io.Reader) (json.RawMessage, error) {
	var data []byte
	var err error
	name, isFile := strings.CutPrefix(argument, "@")
	switch {
	case name == "-":
		name = "standard input"
		data, err = io.ReadAll(stdin)
	case isFile || namesJSONFile(name):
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
