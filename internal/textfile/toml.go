package textfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// DecodeTOML decodes the file called name into the struct that v points to. A
// key must be spelt exactly as its field's toml tag, letter case included. The
// error is an [*Error], and never quotes a line, which might hold a secret.
func DecodeTOML(name string, data []byte, v any) error {
	text, fault := decode(data)
	if fault == nil {
		fault = decodeTOML(text, v)
	}
	if fault != nil {
		fault.Name = name
		return fault
	}
	return nil
}

func decodeTOML(text []byte, v any) *Error {
	// The library would take "Deny" for "deny", and let the later one win.
	for _, key := range scanKeys(text) {
		if _, err := typeAt(reflect.TypeOf(v), key.path); err != nil {
			return &Error{Line: key.line, Err: err}
		}
	}
	err := toml.Unmarshal(text, v)
	if err == nil {
		return nil
	}
	located, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return &Error{Err: err}
	}
	line, _ := located.Position()
	return &Error{Line: line, Err: errors.New(explain(located, text, line, reflect.TypeOf(v)))}
}

// explain puts the library's complaint in the terms of the person who wrote the file.
func explain(err *toml.DecodeError, text []byte, line int, root reflect.Type) string {
	message := strings.TrimPrefix(err.Error(), "toml: ")
	if strings.HasPrefix(message, "cannot decode") || strings.HasPrefix(message, "cannot store") {
		for _, key := range slices.Backward(scanKeys(text)) {
			if field, _ := typeAt(root, key.path); key.line <= line && describe(field) != "" {
				return fmt.Sprintf("%s must be %s", strings.Join(key.path, "."), describe(field))
			}
		}
	}
	if lines := bytes.Split(text, []byte("\n")); line >= 1 && line <= len(lines) {
		switch source := lines[line-1]; {
		case bytes.ContainsAny(source, "“”‘’"):
			message += `; the line has typographic quotes: use " instead`
		case bytes.ContainsAny(source, "\u00A0\u200B\u202F\u3000\uFEFF"):
			message += "; the line has a non-breaking or invisible space: type it again"
		case strings.Contains(message, "escape"):
			message += "; put text with backslashes in 'single quotes'"
		}
	}
	return message
}

func describe(t reflect.Type) string {
	if t == nil {
		return ""
	}
	switch t.Kind() {
	case reflect.Pointer:
		return describe(t.Elem())
	case reflect.String:
		return "text in quotes"
	case reflect.Bool:
		return "true or false, without quotes"
	case reflect.Int, reflect.Int64:
		return "a whole number, without quotes"
	case reflect.Slice:
		if t.Elem().Kind() == reflect.String {
			return `a list of texts, such as ["a", "b"]`
		}
		return "a list"
	case reflect.Map, reflect.Struct:
		return "a table"
	default:
		return "of another type"
	}
}

// Line returns the line on which the TOML file sets the key with that path, or 0.
func Line(data []byte, path ...string) int {
	text, _ := decode(data)
	for _, key := range scanKeys(text) {
		if slices.Equal(key.path, path) {
			return key.line
		}
	}
	return 0
}

type placedKey struct {
	path []string
	line int
}

// scanKeys lists the keys and table headers that come before any syntax error.
func scanKeys(text []byte) []placedKey {
	var (
		parser unstable.Parser
		keys   []placedKey
		table  []string
		visit  func(node *unstable.Node, parent []string)
	)
	line, counted := 1, 0
	add := func(node *unstable.Node, parent []string) []string {
		path := slices.Clone(parent)
		for parts := node.Key(); parts.Next(); {
			path = append(path, string(parts.Node().Data))
			if offset := int(parts.Node().Raw.Offset); offset > counted {
				line, counted = line+bytes.Count(text[counted:offset], []byte("\n")), offset
			}
		}
		keys = append(keys, placedKey{path, line})
		return path
	}
	visit = func(node *unstable.Node, parent []string) {
		switch node.Kind {
		case unstable.Table, unstable.ArrayTable:
			table = add(node, nil)
		case unstable.KeyValue:
			visit(node.Value(), add(node, parent))
		case unstable.InlineTable, unstable.Array:
			for children := node.Children(); children.Next(); {
				visit(children.Node(), parent)
			}
		default:
		}
	}
	for parser.Reset(text); parser.NextExpression(); {
		visit(parser.Expression(), table)
	}
	return keys
}

// typeAt returns the Go type that a key's value goes into, or nil if any will do.
func typeAt(t reflect.Type, path []string) (reflect.Type, error) {
	for _, key := range path {
		for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
			t = t.Elem()
		}
		switch t.Kind() {
		case reflect.Map:
			t = t.Elem()
		case reflect.Struct:
			fields := fieldsOf(t)
			if t = fields[key]; t == nil {
				return nil, fmt.Errorf("unknown key %.60q: the keys here are %s", key, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
			}
		default:
			return nil, nil
		}
	}
	return t, nil
}

func fieldsOf(t reflect.Type) map[string]reflect.Type {
	fields := map[string]reflect.Type{}
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		switch {
		case name == "" && field.Anonymous && field.Type.Kind() == reflect.Struct:
			maps.Copy(fields, fieldsOf(field.Type))
		case name != "-" && field.IsExported():
			fields[cmp.Or(name, field.Name)] = field.Type
		}
	}
	return fields
}

// DecodeVersioned is [DecodeTOML] for a file with a version key. It blames the
// version before the keys that a later one added. A file without a version, as
// people write them, is taken to have the supported one.
func DecodeVersioned(name string, data []byte, supported int, v any) error {
	var header struct {
		Version *int `toml:"version"`
	}
	if text, err := Decode(data); err == nil && toml.Unmarshal(text, &header) == nil && header.Version != nil && *header.Version != supported {
		return &Error{Name: name, Line: Line(data, "version"), Err: fmt.Errorf(
			"the format is version %d, and this program reads version %d: use the release that wrote the file", *header.Version, supported)}
	}
	return DecodeTOML(name, data, v)
}
