package acl

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const everyScope = "*"

// AccessControl is what an operation requires of its callers. The zero value
// requires nothing.
type AccessControl struct {
	// RequiredScopes must all be held.
	RequiredScopes []string
	// RequiredScopesAny needs one of its scopes held. Empty means unused.
	RequiredScopesAny []string
	// ResourceType and ResourceAction need a resource of that type that lists
	// that action. Whichever is empty matches any.
	ResourceType, ResourceAction string
}

// IsZero reports whether a requires nothing.
func (a AccessControl) IsZero() bool {
	return len(a.RequiredScopes) == 0 && len(a.RequiredScopesAny) == 0 && a.ResourceType == "" && a.ResourceAction == ""
}

// Check returns nil if identity meets every requirement, and otherwise an error
// that says what is missing.
func (a AccessControl) Check(identity Identity) error {
	if !slices.Contains(identity.Scopes, everyScope) {
		for _, scope := range a.RequiredScopes {
			if !slices.Contains(identity.Scopes, scope) {
				return fmt.Errorf("identity %q lacks the scope %q", identity.ID, scope)
			}
		}
		if len(a.RequiredScopesAny) > 0 && !holdsAny(identity.Scopes, a.RequiredScopesAny) {
			return fmt.Errorf("identity %q needs one of the scopes %q", identity.ID, a.RequiredScopesAny)
		}
	}
	switch {
	case a.ResourceType == "" && a.ResourceAction == "", a.granted(identity.Resources):
		return nil
	case a.ResourceAction == "":
		return fmt.Errorf("identity %q has no resource of type %q", identity.ID, a.ResourceType)
	case a.ResourceType == "":
		return fmt.Errorf("identity %q lacks the action %q on any resource", identity.ID, a.ResourceAction)
	default:
		return fmt.Errorf("identity %q lacks the action %q on a resource of type %q", identity.ID, a.ResourceAction, a.ResourceType)
	}
}

func (a AccessControl) granted(resources map[string][]string) bool {
	for key, actions := range resources {
		id, ofType := strings.CutPrefix(key, a.ResourceType)
		if a.ResourceType != "" && (!ofType || id != "" && id[0] != ':') {
			continue
		}
		if a.ResourceAction == "" && len(actions) > 0 || slices.Contains(actions, a.ResourceAction) {
			return true
		}
	}
	return false
}

func holdsAny(held, wanted []string) bool {
	return slices.ContainsFunc(wanted, func(scope string) bool { return slices.Contains(held, scope) })
}

// MarshalJSON writes the wire's four keys. An unused required_scopes_any is
// null, because some peers read an empty list as "nobody".
func (a AccessControl) MarshalJSON() ([]byte, error) {
	var wire struct {
		RequiredScopes    []string  `json:"required_scopes"`
		RequiredScopesAny *[]string `json:"required_scopes_any"`
		ResourceType      *string   `json:"resource_type"`
		ResourceAction    *string   `json:"resource_action"`
	}
	wire.RequiredScopes = append([]string{}, a.RequiredScopes...)
	if len(a.RequiredScopesAny) > 0 {
		wire.RequiredScopesAny = &a.RequiredScopesAny
	}
	if a.ResourceType != "" {
		wire.ResourceType = &a.ResourceType
	}
	if a.ResourceAction != "" {
		wire.ResourceAction = &a.ResourceAction
	}
	return json.Marshal(wire)
}

// UnmarshalJSON takes keys in snake or camel case. Any other key is an error:
// ignoring it would drop a requirement.
func (a *AccessControl) UnmarshalJSON(data []byte) error {
	var members map[string]jsontext.Value
	if err := json.Unmarshal(data, &members); err != nil {
		return fmt.Errorf("access_control must be an object: %w", err)
	}
	var parsed AccessControl
	seen := map[any]string{}
	for _, key := range slices.Sorted(maps.Keys(members)) {
		field, kind := parsed.field(key)
		if field == nil {
			return fmt.Errorf("access_control has the unknown key %.80q: "+
				"use required_scopes, required_scopes_any, resource_type or resource_action", key)
		}
		if other, twice := seen[field]; twice {
			return fmt.Errorf("access_control has both %s and %s: keep one", other, key)
		}
		seen[field] = key
		if err := json.Unmarshal(members[key], field); err != nil {
			return fmt.Errorf("access_control: %s must be %s", key, kind)
		}
	}
	*a = parsed
	return nil
}

func (a *AccessControl) field(key string) (field any, kind string) {
	switch key {
	case "required_scopes", "requiredScopes":
		return &a.RequiredScopes, "a list of strings"
	case "required_scopes_any", "requiredScopesAny":
		return &a.RequiredScopesAny, "a list of strings"
	case "resource_type", "resourceType":
		return &a.ResourceType, "a string"
	case "resource_action", "resourceAction":
		return &a.ResourceAction, "a string"
	}
	return nil, ""
}
