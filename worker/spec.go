package worker

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"reflect"
	"slices"
	"time"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// A summary is the part of a spec that a handler's types do not give.
type summary struct {
	name, description, scope, affinity string
	timeout                            time.Duration
	sideEffects                        bool
	// otherScope will do in place of scope.
	otherScope string
	deniedWith []string
	resumable  bool
}

type registration func(*registry.Registry) error

func query[In, Out any](handler func(context.Context, In) (Out, error), s summary) registration {
	return describe[In, Out](s, registry.Query, handler, registry.Register)
}

func mutation[In, Out any](handler func(context.Context, In) (Out, error), s summary) registration {
	return describe[In, Out](s, registry.Mutation, handler, registry.Register)
}

func stream[In, Item any](handler func(context.Context, In) iter.Seq2[Item, error], s summary) registration {
	return describe[In, Item](s, registry.Subscription, handler, registry.RegisterStream)
}

func duplex[In, Item, Answer any](handler func(context.Context, In, *registry.Stream[Item, Answer]) error, s summary) registration {
	return describe[In, Answer](s, registry.Duplex, handler, registry.RegisterDuplex)
}

func describe[In, Out, Handler any](
	s summary, kind registry.OperationType, handler Handler, register func(*registry.Registry, registry.OperationSpec, Handler) error,
) registration {
	return func(r *registry.Registry) error {
		input, inputErr := schemaOf[In](inputTypes)
		output, outputErr := schemaOf[Out](outputTypes)
		access := acl.AccessControl{RequiredScopes: []string{s.scope}}
		if s.otherScope != "" {
			access = acl.AccessControl{RequiredScopesAny: []string{s.scope, s.otherScope}}
		}
		marks := registry.AuditDetail(api.AuditMarks[s.name])
		return errors.Join(inputErr, outputErr, register(r, registry.OperationSpec{
			Name: s.name, Type: kind, Description: s.description, InputSchema: input, OutputSchema: output,
			AccessControl: access, Timeout: s.timeout, Affinity: s.affinity, SideEffects: s.sideEffects,
			DeniedWith: s.deniedWith, Resumable: s.resumable, AuditDetail: &marks,
		}, handler))
	}
}

type typeSchemas = map[reflect.Type]*jsonschema.Schema

var (
	encoding = oneOf(api.UTF8, api.Base64)
	base64   = &jsonschema.Schema{Type: "string", ContentEncoding: "base64"}
	dateTime = &jsonschema.Schema{Type: "string", Format: "date-time"}
	count    = &jsonschema.Schema{Type: "integer", Minimum: new(0.0)}

	inputTypes = withCommand(typeSchemas{
		reflect.TypeFor[api.Encoding](): encoding,
		reflect.TypeFor[[]byte]():       base64,
		reflect.TypeFor[time.Time]():    dateTime,
		reflect.TypeFor[int]():          count,
		reflect.TypeFor[int64]():        count,
		reflect.TypeFor[api.Case]():     oneOf(api.CaseSensitive, api.CaseInsensitive, api.CaseSmart),
		reflect.TypeFor[api.HoldBack](): oneOf(api.HoldAlways, api.HoldWhileAttached),
		reflect.TypeFor[api.Hash]():     {Type: "string", Pattern: "^[0-9a-fA-F]{64}$"},
		reflect.TypeFor[api.Mode]():     {Type: "string", Pattern: "^0?[0-7]{3}$"},
	})
	outputTypes = typeSchemas{
		reflect.TypeFor[api.Encoding]():  encoding,
		reflect.TypeFor[[]byte]():        base64,
		reflect.TypeFor[time.Time]():     dateTime,
		reflect.TypeFor[api.EntryType](): oneOf(api.TypeFile, api.TypeDirectory, api.TypeSymlink, api.TypeOther),
		reflect.TypeFor[api.SpawnType](): oneOf(api.SpawnStart, api.SpawnStdout, api.SpawnStderr, api.SpawnExit),
		reflect.TypeFor[api.JobState]():  oneOf(api.JobRunning, api.JobExited, api.JobStopped, api.JobAbandoned),
		reflect.TypeFor[api.JobItemType](): oneOf(api.JobItemStart, api.JobItemScreen, api.JobItemStdout, api.JobItemStderr,
			api.JobItemDropped, api.JobItemStopping, api.JobItemInput, api.JobItemExit),
		reflect.TypeFor[api.WatchType](): oneOf(api.WatchReady, api.WatchCreate, api.WatchWrite, api.WatchRemove, api.WatchChmod, api.WatchOverflow),
	}
)

// withCommand derives api.Command on its own: where it is embedded, its name
// hides its field Command from reflection.
func withCommand(types typeSchemas) typeSchemas {
	command, err := jsonschema.For[api.Command](&jsonschema.ForOptions{TypeSchemas: types})
	if err != nil {
		panic(err) // the type is fixed
	}
	types[reflect.TypeFor[api.Command]()] = &jsonschema.Schema{Type: "object", Properties: command.Properties}
	return types
}

func oneOf[T ~string](values ...T) *jsonschema.Schema {
	schema := &jsonschema.Schema{Type: "string"}
	for _, value := range values {
		schema.Enum = append(schema.Enum, string(value))
	}
	return schema
}

func schemaOf[T any](types typeSchemas) (json.RawMessage, error) {
	schema, err := jsonschema.For[T](&jsonschema.ForOptions{TypeSchemas: types})
	if err != nil {
		return nil, err
	}
	// Forms follow the order, and withCommand's fields come sorted by name.
	if i := slices.Index(schema.PropertyOrder, "command"); i > 0 {
		schema.PropertyOrder[0], schema.PropertyOrder[i] = "command", schema.PropertyOrder[0]
	}
	return json.Marshal(schema)
}
