package core

import (
	"encoding/json"
	"slices"
	"unique"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/registry"
)

// This file remembers who could call a node, so that going offline shows it to nobody new.

// maxGuards bounds the text that is kept for a node.
const maxGuards = 16 << 10

// A guard is the operations that one rule of access covers.
type guard struct {
	Access     access   `json:"access,omitzero"`
	DeniedWith []string `json:"denied_with,omitempty"`
	Operations []string `json:"operations"`
}

// access converts to [acl.AccessControl], and has a shorter JSON.
type access struct {
	RequiredScopes    []string `json:"all,omitempty"`
	RequiredScopesAny []string `json:"any,omitempty"`
	ResourceType      string   `json:"type,omitempty"`
	ResourceAction    string   `json:"action,omitempty"`
}

// encodeGuards returns "" for a set that is too large to remember.
func encodeGuards(set *operationSet) string {
	guards, places, size := []guard{}, map[string]int{}, 0
	for _, op := range set.list {
		rule := guard{Access: access(op.spec.AccessControl), DeniedWith: op.deniedWith}
		key, _ := json.Marshal(rule) // every field can be encoded
		place, known := places[string(key)]
		if !known {
			place = len(guards)
			places[string(key)] = place
			size += len(key)
			guards = append(guards, rule)
		}
		guards[place].Operations = append(guards[place].Operations, op.name)
		size += len(op.name)
		if size > maxGuards {
			return ""
		}
	}
	text, _ := json.Marshal(guards)
	return keepGuards(string(text))
}

// keepGuards lets the machines of a fleet share one copy of the text.
func keepGuards(text string) string {
	if len(text) > maxGuards {
		return ""
	}
	return unique.Make(text).Value()
}

// guards returns "" if the node's replicas differ.
func (n *node) guards() string {
	text := n.members[0].operations.guards
	if slices.ContainsFunc(n.members, func(m *member) bool { return m.operations.guards != text }) {
		return ""
	}
	return text
}

// decodeGuards returns operations that have only what access depends on, or nil if
// the text says nothing.
func decodeGuards(text string) *operationSet {
	var guards []guard
	if json.Unmarshal([]byte(text), &guards) != nil {
		return nil
	}
	set := &operationSet{}
	for _, rule := range guards {
		spec := registry.OperationSpec{AccessControl: acl.AccessControl(rule.Access)}
		for _, name := range rule.Operations {
			set.list = append(set.list, &operation{name: name, spec: spec, deniedWith: rule.DeniedWith})
		}
	}
	return set
}

// maySeeOffline holds an offline node to the rule for a connected one, with the
// operations that it last had. If those are not known, the path rules alone decide.
func (r *builtinRequest) maySeeOffline(e ExpectedNode) bool {
	policy := r.policy()
	if e.Identity == policy.Identity().ID {
		return true
	}
	if !policy.MayReach(e.Name) {
		return false
	}
	if e.Guards != r.lastGuards {
		r.lastGuards, r.lastGuarded = e.Guards, decodeGuards(e.Guards)
	}
	if r.lastGuarded == nil {
		return true
	}
	asItWas := node{name: e.Name, members: []*member{{operations: r.lastGuarded}}}
	return asItWas.visibleTo(policy)
}
