package core

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// schemasAtOnce hides the round trips to a distant head.
const schemasAtOnce = 16

// NeedsConnection reports whether an operation makes sense only on a connection
// of the caller's own. Through a gateway it would push a real worker out, and vanish.
func NeedsConnection(name string) bool {
	path, err := callproto.ParsePath(name)
	return err == nil && cmp.Or(path.Node, "head") == "head" && path.Op == "register" && (path.Service == "services" || path.Service == "op")
}

// Filter narrows what a gateway offers. The empty filter offers everything.
type Filter []acl.Glob

// ParseFilter compiles path globs, of which an operation must match one.
func ParseFilter(globs []string) (Filter, error) {
	const most = 32
	if len(globs) > most {
		return nil, callproto.Errorf(callproto.CodeInvalidInput, "give at most %d globs", most)
	}
	filter := make(Filter, len(globs))
	for i, text := range globs {
		var err error
		if filter[i], err = acl.PathGlob(text); err != nil {
			return nil, callproto.Errorf(callproto.CodeInvalidInput, "%w", err)
		}
	}
	return filter, nil
}

// Offers reports whether the filter lets a normalized path through.
func (f Filter) Offers(path string) bool {
	return !NeedsConnection(path) &&
		(len(f) == 0 || slices.ContainsFunc(f, func(glob acl.Glob) bool { return glob.Match(path) }))
}

// Paths lists, in order, what c may call and the filter offers.
func (f Filter) Paths(ctx context.Context, c *client.Client) ([]string, error) {
	specs, err := c.Operations(ctx)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, spec := range specs {
		if f.Offers(spec.Name) {
			paths = append(paths, spec.Name)
		}
	}
	slices.Sort(paths)
	return paths, nil
}

// Specs yields the spec of each path, leaving out those that have gone meanwhile.
func Specs(ctx context.Context, c *client.Client, paths []string) iter.Seq2[registry.OperationSpec, error] {
	return func(yield func(registry.OperationSpec, error) bool) {
		for batch := range slices.Chunk(paths, schemasAtOnce) {
			specs, errs := make([]registry.OperationSpec, len(batch)), make([]error, len(batch))
			var group sync.WaitGroup
			for i, path := range batch {
				group.Go(func() { specs[i], errs[i] = c.Schema(ctx, path) })
			}
			group.Wait()
			for i, spec := range specs {
				code := callproto.CodeOf(errs[i])
				gone := code == callproto.CodeNotFound || code == callproto.CodeUnavailable || code == callproto.CodeForbidden
				if spec.Name = batch[i]; !gone && (!yield(spec, errs[i]) || errs[i] != nil) {
					return
				}
			}
		}
	}
}
