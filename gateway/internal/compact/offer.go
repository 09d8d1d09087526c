package compact

import (
	"context"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

// List returns the tools that the identity could use. It goes by the identity's
// rules first, since many clients list only once, perhaps before any worker is there.
func (t *Tools) List(ctx context.Context) ([]*mcp.Tool, error) {
	identity, err := t.Client.WhoAmI(ctx)
	if err != nil && callproto.CodeOf(err) != callproto.CodeForbidden {
		return nil, err
	}
	var listed []*mcp.Tool
	changesThings := false
	for _, entry := range catalog() {
		usable := true
		switch {
		case entry.needs != nil:
			usable, err = t.couldUse(ctx, identity, entry)
		case !entry.Annotations.ReadOnlyHint && !changesThings:
			usable, err = t.seesMutation(ctx, identity)
		default:
			err = nil
		}
		if err != nil && callproto.CodeOf(err) != callproto.CodeForbidden {
			return nil, err
		}
		if usable {
			listed = append(listed, entry.Tool)
			changesThings = changesThings || !entry.Annotations.ReadOnlyHint
		}
	}
	return listed, nil
}

func (t *Tools) couldUse(ctx context.Context, identity acl.Identity, entry tool) (bool, error) {
	var globs []string
	for _, operation := range entry.needs {
		if hasScope(identity, entry.scope) && t.rulesAllow(identity, operation) {
			return true, nil
		}
		globs = append(globs, "/*"+operation)
	}
	// A node that is not a stock worker may ask for other scopes.
	for spec, err := range t.Client.FindOperations(ctx, globs...) {
		if err != nil || t.Filter.Offers(spec.Name) {
			return err == nil, err
		}
	}
	return false, nil
}

func hasScope(identity acl.Identity, scope string) bool {
	return slices.Contains(identity.Scopes, scope) || slices.Contains(identity.Scopes, "*")
}

// rulesAllow reports whether the operation is allowed and on offer for some node.
// It decides only what is listed: the head checks every call.
func (t *Tools) rulesAllow(identity acl.Identity, operation string) bool {
	covers := func(rule string) bool { return coversOnSomeNode(rule, operation) }
	if globs := t.Filter.Globs(); len(globs) > 0 && !slices.ContainsFunc(globs, covers) {
		return false
	}
	return slices.ContainsFunc(identity.Allow, func(allow string) bool {
		return covers(allow) && !slices.ContainsFunc(identity.Deny, func(deny string) bool {
			return covers(deny) && (nodePart(deny) == "*" || nodePart(deny) == nodePart(allow))
		})
	})
}

// nodePart returns the first segment of a path or a path glob.
func nodePart(path string) string {
	node, _ := discovery.SplitNode(path)
	return node
}

func coversOnSomeNode(rule, operation string) bool {
	node := nodePart(rule)
	glob, err := acl.PathGlob("/*" + strings.TrimPrefix(rule, "/")[len(node):])
	return err == nil && node != "head" && glob.Match("/node"+operation)
}

func (t *Tools) seesMutation(ctx context.Context, identity acl.Identity) (bool, error) {
	for entry, err := range t.Filter.List(ctx, t.Client, "", discovery.PageSize) {
		if err != nil {
			return false, err
		}
		// The head lists its operation that publishes even to those who may publish nothing.
		useless := nodePart(entry.Name) == "head" && len(identity.Publish) == 0
		if !useless && !isReadOnly(entry.Name, registry.OperationType(entry.Type)) {
			return true, nil
		}
	}
	return false, nil
}
