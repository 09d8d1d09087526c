package core

import (
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/alknet-go/alknet/acl"
)

// callerJSON is what a worker learns of the caller of an operation that requires
// access: its ID, scopes and resources. Other implementations compare scopes
// exactly, so "*" becomes the scopes that are required.
func callerJSON(policy *acl.Policy, access acl.AccessControl) []byte {
	identity := policy.Identity()
	scopes := slices.DeleteFunc(slices.Clone(identity.Scopes), func(scope string) bool { return scope == "*" })
	if len(scopes) < len(identity.Scopes) {
		for _, scope := range slices.Concat(access.RequiredScopes, access.RequiredScopesAny) {
			if !slices.Contains(scopes, scope) {
				scopes = append(scopes, scope)
			}
		}
	}
	text, _ := json.Marshal(acl.Identity{ID: identity.ID, Scopes: scopes, Resources: identity.Resources})
	return text
}
