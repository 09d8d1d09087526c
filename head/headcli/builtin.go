package headcli

import (
	"context"
	"log/slog"
	"slices"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router"
)

// builtInRules says, by service, what the head's own operations go by instead of allow globs.
var builtInRules = map[string]string{
	"services": "any identity may use discovery, which shows only what it may call, and registering takes a nodes glob",
	"events":   "events go by the publish and subscribe globs, unless a deny glob matches the path",
}

// judgeBuiltIn decides on an operation that the router answers itself.
func judgeBuiltIn(policy *acl.Policy, path callproto.Path) (allowed bool, reason string, builtIn bool) {
	if path.Node != "head" {
		const note = "no allow rule reaches it, so it is answered only while the node has an operation that the identity may call"
		discovery := path.Service == "services" && (path.Op == "list" || path.Op == "schema")
		return false, note, discovery && !policy.MayCall(path.String())
	}
	every := []string{"*"}
	unlimited, _ := acl.Compile(acl.Identity{ID: "unlimited", Allow: []string{"/*"}, Nodes: every, Publish: every, Subscribe: every})
	return offers(policy, path), builtInRules[path.Service], offers(unlimited, path)
}

// offers asks a router with no nodes, so that its rules are not repeated here.
func offers(policy *acl.Policy, path callproto.Path) bool {
	quiet := slog.New(slog.DiscardHandler)
	r := router.New(router.Config{Logger: quiet})
	defer r.Close()
	near, far := pipe.Local()
	r.Attach(far, policy, router.AttachOptions{})
	c, err := client.Dial(context.Background(), client.Config{Stream: near, Logger: quiet})
	if err != nil {
		return false
	}
	defer c.Close()
	specs, _ := c.Operations(context.Background())
	return slices.ContainsFunc(specs, func(spec registry.OperationSpec) bool { return spec.Name == path.String() })
}
