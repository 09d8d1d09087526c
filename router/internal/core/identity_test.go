package core

import (
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/wire"
)

func TestWorkerLearnsScopesAndNoRules(t *testing.T) {
	access := acl.AccessControl{RequiredScopes: []string{"a", "b"}, RequiredScopesAny: []string{"c"}}
	for want, identity := range map[string]acl.Identity{
		`{"id":"root","scopes":["b","a","c"],"resources":{}}`: {ID: "root", Scopes: []string{"*", "b"}, Allow: []string{"/*"}},
		`{"id":"x","scopes":[],"resources":{"r":["read"]}}`:   {ID: "x", Resources: map[string][]string{"r": {"read"}}},
	} {
		policy, err := acl.Compile(identity)
		if err != nil {
			t.Fatal(err)
		}
		if got := string(callerJSON(policy, access, wire.Alknet)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
