// Package acl decides what an identity may do. It does no I/O, and whatever
// is not allowed is denied.
//
// A call must pass two checks: the caller's path rules ([Policy.MayCall]) and
// the operation's own requirements ([AccessControl.Check]).
package acl

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Identity is who a peer is and what it may do. A handler learns only its
// caller's ID, Scopes and Resources.
type Identity struct {
	ID string `json:"id"`
	// Scopes are compared exactly, except that "*" holds every scope.
	Scopes []string `json:"scopes"`
	// Resources lists the actions allowed on each "type" or "type:id".
	Resources map[string][]string `json:"resources"`

	// Allow and Deny are globs for calls, as [PathGlob] reads them. Deny wins.
	Allow []string `json:"allow,omitempty"`
	Deny  []string `json:"deny,omitempty"`
	// Nodes are globs for the node names that it may register.
	Nodes []string `json:"nodes,omitempty"`
	// Publish and Subscribe are globs for the event types it may send and see.
	Publish   []string `json:"publish,omitempty"`
	Subscribe []string `json:"subscribe,omitempty"`
	// Expires is enforced where credentials are resolved. Zero means never.
	Expires time.Time `json:"expires,omitzero"`
	// Limits are enforced by the head that the identity is connected to.
	Limits Limits `json:"limits,omitzero"`
}

// Policy is an Identity with its globs compiled. It never changes, so any
// goroutine may use it.
type Policy struct {
	identity                               Identity
	allow, deny, nodes, publish, subscribe []Glob
}

// Compile checks every glob and limit of identity, and keeps its own copy of it.
func Compile(identity Identity) (*Policy, error) {
	if identity.ID == "" {
		return nil, errors.New("an identity needs an id")
	}
	if err := identity.Limits.check(); err != nil {
		return nil, err
	}
	identity.Scopes = append([]string{}, identity.Scopes...)
	identity.Resources = cloneResources(identity.Resources)
	p := &Policy{identity: identity}
	for _, list := range []struct {
		field    string
		patterns *[]string
		compile  func(string) (Glob, error)
		globs    *[]Glob
	}{
		{"allow", &p.identity.Allow, PathGlob, &p.allow},
		{"deny", &p.identity.Deny, PathGlob, &p.deny},
		{"nodes", &p.identity.Nodes, NameGlob, &p.nodes},
		{"publish", &p.identity.Publish, NameGlob, &p.publish},
		{"subscribe", &p.identity.Subscribe, NameGlob, &p.subscribe},
	} {
		*list.patterns = slices.Clone(*list.patterns)
		for _, pattern := range *list.patterns {
			compiled, err := list.compile(pattern)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", list.field, err)
			}
			*list.globs = append(*list.globs, compiled)
		}
	}
	return p, nil
}

func cloneResources(resources map[string][]string) map[string][]string {
	clone := make(map[string][]string, len(resources))
	for key, actions := range resources {
		clone[key] = append([]string{}, actions...)
	}
	return clone
}

// Identity returns what p was compiled from, without allocating: the caller
// must not modify its slices and map. Scopes and Resources are never nil.
func (p *Policy) Identity() Identity { return p.identity }

// MayCall reports whether path, a normalized /node/service/op, matches an allow
// glob and no deny glob.
func (p *Policy) MayCall(path string) bool { return firstMatch(p.allow, path) >= 0 && !p.Denies(path) }

// Denies reports whether a deny glob matches path.
func (p *Policy) Denies(path string) bool { return firstMatch(p.deny, path) >= 0 }

// Explain returns the verdict of MayCall and the rule behind it: `deny "GLOB"`,
// `allow "GLOB"` or `no allow rule matches`.
func (p *Policy) Explain(path string) (allowed bool, rule string) {
	if i := firstMatch(p.deny, path); i >= 0 {
		return false, fmt.Sprintf("deny %q", p.deny[i])
	}
	if i := firstMatch(p.allow, path); i >= 0 {
		return true, fmt.Sprintf("allow %q", p.allow[i])
	}
	return false, "no allow rule matches"
}

// MayRegister reports whether the identity may serve the node of that name.
func (p *Policy) MayRegister(node string) bool { return firstMatch(p.nodes, node) >= 0 }

// MayPublish reports whether the identity may send events of that type.
func (p *Policy) MayPublish(eventType string) bool { return firstMatch(p.publish, eventType) >= 0 }

// MaySubscribe reports whether the identity may see events of that type.
func (p *Policy) MaySubscribe(eventType string) bool { return firstMatch(p.subscribe, eventType) >= 0 }

func firstMatch(globs []Glob, s string) int {
	for i := range globs {
		if globs[i].Match(s) {
			return i
		}
	}
	return -1
}
