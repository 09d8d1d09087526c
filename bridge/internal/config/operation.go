package config

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

const defaultTimeout = 30 * time.Second

// Duration is written like "500ms" or "2m".
type Duration struct{ time.Duration }

// UnmarshalText takes only positive durations.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	if d.Duration, err = time.ParseDuration(string(text)); err != nil || d.Duration <= 0 {
		return fmt.Errorf(`%q is not a length of time: write it like "500ms", "10s" or "2m"`, text)
	}
	return nil
}

// Common is the top of every config file.
type Common struct {
	// Timeout ends a call whose caller and operation give none.
	Timeout Duration `toml:"timeout"`
	// Scopes are required for every operation of the node.
	Scopes []string `toml:"scopes"`
}

// Spec describes one of a bridge's built-in operations.
func (c Common) Spec(name string, kind registry.OperationType, description string) registry.OperationSpec {
	spec := registry.OperationSpec{Name: name, Type: kind, Description: description, AccessControl: acl.AccessControl{RequiredScopes: c.Scopes}}
	if kind != registry.Subscription {
		spec.Timeout = c.CallTimeout()
	}
	return spec
}

// CallTimeout is Timeout, or its default.
func (c Common) CallTimeout() time.Duration { return cmp.Or(c.Timeout.Duration, defaultTimeout) }

// Operation is what every [[operations]] entry has. Foreign messages cannot be
// discovered, so the file lists them.
type Operation struct {
	Path        string   `toml:"path"`
	Description string   `toml:"description"`
	Query       bool     `toml:"query"`
	Timeout     Duration `toml:"timeout"`
	Scopes      []string `toml:"scopes"`
	InputSchema string   `toml:"input_schema"`
}

// Target parses the path, whose service must not be the bridge's own.
func (o Operation) Target(builtIn string) (callproto.Path, error) {
	path, err := callproto.ParsePath(o.Path)
	switch {
	case err != nil || path.Node != "":
		return path, fmt.Errorf(`operation %q: write path = "/service/op", each of 1 to 64 letters, digits, _ or -`, o.Path)
	case path.Service == builtIn || path.Service == "services":
		return path, fmt.Errorf("operation %q: the service name %q is the bridge's own: choose another", o.Path, path.Service)
	}
	return path, nil
}

// Spec describes the operation. description stands in when the file gives none.
func (o Operation) Spec(common Common, path callproto.Path, description string) registry.OperationSpec {
	spec := common.Spec(path.String(), registry.Mutation, cmp.Or(o.Description, description))
	if o.Query {
		spec.Type = registry.Query
	}
	if o.InputSchema != "" {
		spec.InputSchema = json.RawMessage(o.InputSchema)
	}
	spec.Timeout = cmp.Or(o.Timeout.Duration, spec.Timeout)
	spec.AccessControl.RequiredScopes = slices.Concat(common.Scopes, o.Scopes)
	return spec
}

// ErrNoOperations is for a file that would make a node with nothing to call.
var ErrNoOperations = errors.New("no [[operations]]: list what callers may send")

// Register adds an operation that always has a deadline, since a foreign peer
// may stay silent for ever.
func Register[In, Out any](into *registry.Registry, spec registry.OperationSpec, handler func(context.Context, In) (Out, error)) error {
	if slices.ContainsFunc(into.Specs(), func(known registry.OperationSpec) bool { return known.Name == spec.Name }) {
		return fmt.Errorf("operation %q is listed twice", spec.Name)
	}
	return registry.Register(into, spec, func(ctx context.Context, input In) (Out, error) {
		if _, bounded := ctx.Deadline(); !bounded {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, spec.Timeout)
			defer cancel()
		}
		return handler(ctx, input)
	})
}
