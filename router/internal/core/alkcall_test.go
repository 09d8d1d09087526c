package core_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/registry"
)

func TestOperationsAnnouncedOneAtATime(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	admin := h.Dial(h.Admin)
	worker := h.Dial(h.Invite(acl.Identity{ID: "rust", Nodes: []string{"crab-*"}}))
	try := func(path string, input map[string]any, want callproto.Code) {
		t.Helper()
		if _, err := client.Call[any](t.Context(), worker, path, input); callproto.CodeOf(err) != want {
			t.Errorf("%v: got %v, want %q", input, err, want)
		}
	}
	announce := func(name, kind string, replace bool, want callproto.Code) {
		t.Helper()
		try("op/register", map[string]any{"spec": map[string]any{"name": name, "op_type": kind}, "replace": replace}, want)
	}

	announce("text/a", "query", false, callproto.CodeForbidden) // it may not serve the node "rust"
	guarded := registry.OperationSpec{Name: "text.guarded", AccessControl: acl.AccessControl{RequiredScopes: []string{"secret"}}}
	try("/head/services/register", map[string]any{"node": "crab-1", "operations": []any{guarded}}, "")
	announce("text/a", "query", false, "")
	announce("/text/a", "mutation", false, "ALREADY_EXISTS")
	announce("text/a", "sub", true, "")
	announce("text/b", "pub", false, "")
	announce("text/c", "nope", false, callproto.CodeInvalidInput)
	announce("other/text/b", "query", false, callproto.CodeInvalidInput)
	try("op/register", map[string]any{"spec": map[string]any{"name": "tty/open", "channel_open": true}}, callproto.CodeInvalidInput)
	try("op/register", map[string]any{"spec": nil}, callproto.CodeInvalidInput)
	try("op/register", map[string]any{}, callproto.CodeInvalidInput)

	specs, err := admin.Operations(t.Context())
	var listed []string
	for _, spec := range specs {
		if !strings.HasPrefix(spec.Name, "/head/") {
			listed = append(listed, fmt.Sprint(spec.Name, " ", spec.Type))
		}
	}
	if !slices.Equal(listed, []string{"/crab-1/text/a subscription", "/crab-1/text/b pub", "/crab-1/text/guarded mutation"}) {
		t.Errorf("listed %q, %v", listed, err)
	}
	if spec, err := admin.Schema(t.Context(), "/crab-1/text/guarded"); !slices.Equal(spec.AccessControl.RequiredScopes, []string{"secret"}) {
		t.Errorf("an earlier operation lost its access control: %+v, %v", spec, err)
	}

	try("/head/services/register", map[string]any{"node": "crab-2", "operations": []any{}}, "")
	announce("text/c", "query", false, callproto.CodeInvalidInput) // for which of its nodes?
}
