package compact

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire/api"
)

type tool struct {
	*mcp.Tool
	// needs are the operations of which the tool needs one, and scope is what they require.
	needs []string
	scope string
	run   func(context.Context, *use) (*mcp.CallToolResult, error)
}

// onNode is the argument that every tool takes.
type onNode struct {
	Node string `json:"node,omitzero" jsonschema:"The machine. May be left out when there is only one."`
}

const (
	readOnly = true
	changing = false
)

var catalog = sync.OnceValue(func() []tool {
	return []tool{
		define("nodes", readOnly, inText((*use).nodes),
			"List the machines that you can use."),
		define("read", readOnly, (*use).read,
			"Read a text file as numbered lines, or view an image. A long file comes in parts.",
		).needing(api.ScopeRead, api.OpReadFile),
		define("write", changing, inText((*use).write),
			"Create a file or replace all of it. Missing folders are made.",
		).needing(api.ScopeWrite, api.OpWriteFile),
		define("edit", changing, inText((*use).edit),
			"Replace exact text in a file, and show the lines around the change.",
		).needing(api.ScopeWrite, api.OpEdit),
		define("list", readOnly, inText((*use).list),
			"List a folder, or find files by a glob. Leaves out what git ignores.",
		).needing(api.ScopeRead, api.OpList),
		define("search", readOnly, inText((*use).search),
			"Find text in files, as path:line:text. Leaves out what git ignores.",
		).needing(api.ScopeRead, api.OpSearch),
		define("run", changing, inText((*use).run),
			"Run a shell command, and get its output and exit code. One that takes over 45 s runs on as a job: "+
				"you get its output so far and an id for the tool job. Start a server or a REPL with background, not with &. "+
				"Each command has a new shell. Its stdin is empty unless background, terminal or wait is set.",
		).needing(api.ScopeExec, api.OpSpawn, api.OpExec),
		define("job", changing, inText((*use).job),
			"Go on with a command that run left running: get its new output, send it input, or stop it. Without id, list the jobs.",
		).needing(api.ScopeExec, api.OpSpawn, api.OpExec),
		define("find", readOnly, inText((*use).find),
			"Find operations beyond these tools, such as a node's own services."),
		define("describe", readOnly, inText((*use).describe),
			"Show what an operation does, and the schemas of its input and output."),
		define("query", readOnly, (*use).query,
			"Call a read-only operation, or get the rest of a result that was cut."),
		define("call", changing, (*use).call,
			"Call an operation that may change things. A stream is stopped after 50 s."),
	}
})

func (t tool) needing(scope string, operations ...string) tool {
	t.scope, t.needs = scope, operations
	return t
}

type handler[Arguments any] func(*use, context.Context, Arguments) (*mcp.CallToolResult, error)

func inText[Arguments any](run func(*use, context.Context, Arguments) (string, error)) handler[Arguments] {
	return func(u *use, ctx context.Context, arguments Arguments) (*mcp.CallToolResult, error) {
		text, err := run(u, ctx, arguments)
		return textResult(text), err
	}
}

func define[Arguments any](name string, readOnly bool, run handler[Arguments], description string) tool {
	schema, err := jsonschema.For[Arguments](&jsonschema.ForOptions{
		TypeSchemas: map[reflect.Type]*jsonschema.Schema{reflect.TypeFor[json.RawMessage](): {Type: "object"}},
	})
	if err != nil {
		panic(err) // the types are fixed, so any test finds this
	}
	for _, property := range schema.Properties {
		if len(property.Types) > 0 { // a pointer's: some models' APIs take no list of types
			property.Type, property.Types = property.Types[len(property.Types)-1], nil
		}
	}
	return tool{
		Tool: &mcp.Tool{Name: name, Description: description, InputSchema: schema, Annotations: &mcp.ToolAnnotations{ReadOnlyHint: readOnly}},
		run: func(ctx context.Context, u *use) (*mcp.CallToolResult, error) {
			var arguments Arguments
			if err := decode(u.Arguments, schema, &arguments); err != nil {
				return nil, err
			}
			return run(u, ctx, arguments)
		},
	}
}

// decode takes null as absent, and refuses an argument that would be ignored.
func decode(raw json.RawMessage, schema *jsonschema.Schema, arguments any) error {
	if len(raw) == 0 || string(raw) == "null" {
		raw = json.RawMessage("{}")
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(arguments)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		name := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
		if property := schema.Properties[name]; property != nil {
			return invalid("%s must be of the type %s, and is %.40s", name, property.Type, wrong.Value)
		}
	}
	if err != nil {
		names := slices.Sorted(maps.Keys(schema.Properties))
		return invalid("%.200s: the arguments are %s", strings.TrimPrefix(err.Error(), "json: "), strings.Join(names, ", "))
	}
	for _, name := range schema.Required {
		if value := jsonscan.Member(raw, name); value == nil || string(value) == "null" {
			return invalid("the argument %s is missing", name)
		}
	}
	return nil
}
