package core

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

// SchemasAtOnce hides the round trips to a distant head.
const SchemasAtOnce = 16

// NeedsConnection reports whether an operation makes sense only on a connection
// of the caller's own. Through a gateway it would push a real worker out, and vanish.
func NeedsConnection(name string) bool {
	path, err := callproto.ParsePath(name)
	return err == nil && cmp.Or(path.Node, "head") == "head" && path.Op == "register" && (path.Service == "services" || path.Service == "op")
}

// Filter narrows what a gateway offers. The zero Filter offers everything.
type Filter struct {
	globs    []string
	compiled discovery.Filter
	within   string
}

// ParseFilter compiles path globs, of which an operation must match one.
func ParseFilter(globs []string) (Filter, error) {
	compiled, err := discovery.PathFilter(globs)
	return Filter{globs: globs, compiled: compiled}, err
}

// Globs returns those that the filter was made from.
func (f Filter) Globs() []string { return f.globs }

// Within returns a filter whose List yields only what also matches glob.
func (f Filter) Within(glob string) Filter {
	f.within = glob
	return f
}

// Offers reports whether the filter lets a normalized path through.
func (f Filter) Offers(path string) bool { return !NeedsConnection(path) && f.compiled.Match(path) }

// List yields, in order, what c may call and the filter offers after that path. It
// fetches so many at a time.
func (f Filter) List(ctx context.Context, c *client.Client, after string, pageSize int) iter.Seq2[discovery.Summary, error] {
	only := f.globs
	if f.within != "" {
		only = []string{f.within}
	}
	return discovery.Lister[discovery.Summary]{
		Compile: discovery.PathFilter,
		NameOf:  func(entry discovery.Summary) string { return entry.Name },
		Fetch: func(query discovery.Query) ([]discovery.Summary, string, error) {
			page, err := client.Call[discovery.List](ctx, c, "/head/services/list", query)
			unwanted := func(entry discovery.Summary) bool { return beyondARequest(entry) || !f.compiled.Match(entry.Name) }
			return slices.DeleteFunc(page.Operations, unwanted), page.Next, err
		},
	}.All(discovery.Query{Only: only, Limit: pageSize, After: after})
}

// beyondARequest is true of an operation that one request with one body cannot call.
func beyondARequest(entry discovery.Summary) bool {
	return NeedsConnection(entry.Name) || registry.OperationType(entry.Type).TakesStream()
}

// Specs fetches the specs of up to SchemasAtOnce operations, leaving out those that have gone meanwhile.
func Specs(ctx context.Context, c *client.Client, listed []discovery.Summary) ([]registry.OperationSpec, error) {
	specs, errs := make([]registry.OperationSpec, len(listed)), make([]error, len(listed))
	var group sync.WaitGroup
	for i, entry := range listed {
		group.Go(func() { specs[i], errs[i] = c.Schema(ctx, entry.Name) })
	}
	group.Wait()
	var found []registry.OperationSpec
	for i, spec := range specs {
		switch code := callproto.CodeOf(errs[i]); {
		case errs[i] == nil:
			spec.Name = listed[i].Name
			found = append(found, spec)
		case code != callproto.CodeNotFound && code != callproto.CodeUnavailable && code != callproto.CodeForbidden:
			return nil, errs[i]
		}
	}
	return found, nil
}
