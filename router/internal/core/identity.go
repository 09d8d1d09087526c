package core

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/wire"
)

// callerJSON is what a worker learns of the caller of an operation that requires
// access: its ID, scopes and resources. Other implementations compare scopes
// exactly, so "*" becomes the scopes that are required.
func callerJSON(policy *acl.Policy, access acl.AccessControl, dialect wire.Dialect) []byte {
	identity := policy.Identity()
	scopes := slices.DeleteFunc(slices.Clone(identity.Scopes), func(scope string) bool { return scope == "*" })
	if len(scopes) < len(identity.Scopes) {
		for _, scope := range slices.Concat(access.RequiredScopes, access.RequiredScopesAny) {
			if !slices.Contains(scopes, scope) {
				scopes = append(scopes, scope)
			}
		}
	}
	resources := identity.Resources
	if dialect == wire.Operations {
		resources = withEveryID(resources)
	}
	text, _ := json.Marshal(acl.Identity{ID: identity.ID, Scopes: scopes, Resources: resources})
	return text
}

// respellForOperations turns another head's callerJSON into that for the operations dialect.
func respellForOperations(caller []byte) []byte {
	var identity acl.Identity
	if json.Unmarshal(caller, &identity) != nil || len(identity.Resources) == 0 {
		return caller
	}
	identity.Resources = withEveryID(identity.Resources)
	text, _ := json.Marshal(identity)
	return text
}

// withEveryID adds "TYPE:*" beside each key that names a whole type of resource,
// since the registry of @alkdev/operations looks only at keys with a colon.
func withEveryID(resources map[string][]string) map[string][]string {
	spelled := maps.Clone(resources)
	for key, actions := range resources {
		if !strings.Contains(key, ":") {
			spelled[key+":*"] = slices.Concat(resources[key+":*"], actions)
		}
	}
	return spelled
}
