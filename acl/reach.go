package acl

import (
	"regexp"
	"slices"
	"strings"
)

// MayReach reports whether the path rules allow some call on a node, whatever that
// node offers. Where deny globs leave only part of an allow glob, it may wrongly
// say no, but it never wrongly says yes.
func (p *Policy) MayReach(node string) bool {
	onNode := func(g Glob) bool { return len(g.segments) == 0 || g.segments[0].match(node) }
	restricted := slices.ContainsFunc(p.deny, onNode)
	for _, allow := range p.allow {
		if onNode(allow) && (!restricted || p.mayCallExampleOf(allow, node)) {
			return true
		}
	}
	return false
}

func (p *Policy) mayCallExampleOf(allow Glob, node string) bool {
	segments := append(strings.Split(strings.TrimPrefix(allow.source, "/"), "/"), "*", "*")
	operations := examples(segments[2])
	for _, service := range examples(segments[1]) {
		for _, operation := range operations {
			if p.MayCall("/" + node + "/" + service + "/" + operation) {
				return true
			}
		}
	}
	return false
}

var wildcard = regexp.MustCompile(`[*?]|\[[^\]]+\]`)

// examples returns a likely match for each alternative of a segment that has compiled.
func examples(segment string) (all []string) {
	choices, _ := splitFirstGroup(segment)
	for _, choice := range choices {
		all = append(all, examples(choice)...)
	}
	if len(choices) > 0 {
		return all
	}
	return []string{wildcard.ReplaceAllStringFunc(segment, func(token string) string {
		if token[0] == '[' && token[1] != '!' {
			return token[1:2]
		}
		return "_"
	})}
}
