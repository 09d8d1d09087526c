package schema

import (
	"net/url"
	"slices"
	"strings"
)

// A scope is the resources that were entered on the way to a subschema, outermost
// first, as far as they can decide a dynamic reference. A target is copied once
// for each scope that reaches it, so no dynamic reference is left for the walk.
type scope struct {
	resources []string
	last      *url.URL // the base that was entered last
}

// declare records a dynamic anchor of p's resource.
func (x *index) declare(p place, anchor string) {
	resource := resourceKey(p.base)
	if !slices.Contains(x.dynamic[resource], anchor) {
		x.dynamic[resource] = append(x.dynamic[resource], anchor)
		x.declarations[anchor]++
	}
}

// widenScope enters p's resource, if that is the first to have an anchor that
// others have too. The metaschemas, which are indexed late, have "meta" and "".
func (x *index) widenScope(p place) place {
	if len(x.dynamic) == 0 || p.scope.last == p.base {
		return p
	}
	p.scope.last = p.base
	resource := resourceKey(p.base)
	for _, anchor := range x.dynamic[resource] {
		contested := x.declarations[anchor] > 1 || anchor == "meta" || anchor == ""
		if contested && x.outermost(p.scope, anchor) == "" {
			p.scope.resources = append(slices.Clip(p.scope.resources), resource)
			break
		}
	}
	return p
}

// outermost returns the first resource in s that has a dynamic anchor, or "".
func (x *index) outermost(s scope, anchor string) string {
	for _, resource := range s.resources {
		x.spent += len(x.dynamic[resource])
		if x.spent > maxLocationBytes || slices.Contains(x.dynamic[resource], anchor) {
			return resource // with too much spent, the next step fails
		}
	}
	return ""
}

// redirect returns where a dynamic reference leads, given the target that it would
// have as an ordinary one. contested says that there was more than one candidate.
func (x *index) redirect(s scope, target place, ref string) (_ place, contested bool) {
	_, anchor, _ := strings.Cut(ref, "#")
	if unescaped, err := url.PathUnescape(anchor); err == nil {
		anchor = unescaped
	}
	if slices.Contains(x.dynamic[resourceKey(target.base)], anchor) {
		if resource := x.outermost(s, anchor); resource != "" {
			target = x.named[resource+"#"+anchor]
		}
	}
	return target, x.declarations[anchor] > 1
}
