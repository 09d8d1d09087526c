package schema

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// A place is a subschema, with what is needed to resolve references inside it.
type place struct {
	value   any
	pointer string   // from the document's root
	base    *url.URL // of the enclosing resource
	outer   *url.URL // the base before this subschema's own $id, if it has one
	scope   scope
}

// key is equal for places that are rewritten alike.
func (p place) key() string {
	return strings.Join(append([]string{p.pointer}, p.scope.resources...), "\x00")
}

// An index finds subschemas by their $id or anchor.
type index struct {
	named map[string]place
	// dynamic lists each resource's dynamic anchors. $recursiveAnchor counts as one called "".
	dynamic      map[string][]string
	declarations map[string]int // how many resources have each dynamic anchor
	idKey        string
	spent        int // bytes of pointers and URLs made so far
}

var pointerEscaper = strings.NewReplacer("~", "~0", "/", "~1")

// child returns the place of value, which is p's member or item called name.
func (x *index) child(p place, name string, value any) (place, error) {
	next := place{value: value, pointer: p.pointer + "/" + pointerEscaper.Replace(name), base: p.base, scope: p.scope}
	x.spent += len(next.pointer)
	if x.spent > maxLocationBytes || strings.Count(next.pointer, "/") > maxNesting {
		return place{}, errTooComplex
	}
	return x.enter(next), nil
}

// enter applies p's own $id to its base.
func (x *index) enter(p place) place {
	object, _ := p.value.(map[string]any)
	if id, ok := object[x.idKey].(string); ok && !strings.HasPrefix(id, "#") {
		if resolved, err := x.absolute(p.base, id); err == nil {
			resolved.Fragment = ""
			p.outer, p.base = p.base, resolved
		}
	}
	return p
}

func (x *index) absolute(base *url.URL, ref string) (*url.URL, error) {
	resolved, err := base.Parse(ref)
	if err != nil {
		return nil, err
	}
	x.spent += len(resolved.String())
	if x.spent > maxLocationBytes {
		return nil, errTooComplex
	}
	return resolved, nil
}

// add records every name at or below p. The first use of a name wins: TypeBox
// repeats a schema's $id wherever that schema is used.
func (x *index) add(p place) error {
	object, ok := p.value.(map[string]any)
	if !ok {
		return nil
	}
	x.addNames(p, object)
	for _, keyword := range sortedKeys(object) {
		shape := shapes[keyword]
		if keyword == "$defs" || keyword == "definitions" {
			shape = schemaMap
		}
		_, err := x.mapSubschemas(p, keyword, shape, func(sub place) (any, error) { return nil, x.add(sub) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (x *index) addNames(p place, object map[string]any) {
	name := func(fragment string) {
		key := resourceKey(p.base) + "#" + fragment
		x.spent += len(key)
		if _, taken := x.named[key]; !taken {
			x.named[key] = p
		}
	}
	id, hasID := object[x.idKey].(string)
	if anchor, isAnchor := strings.CutPrefix(id, "#"); isAnchor {
		name(anchor)
	} else if hasID {
		name("")
	}
	if anchor, ok := object["$anchor"].(string); ok {
		name(anchor)
	}
	if anchor, ok := object["$dynamicAnchor"].(string); ok {
		name(anchor)
		x.declare(p, anchor)
	}
	if object["$recursiveAnchor"] == true {
		x.declare(p, "")
	}
}

func resourceKey(u *url.URL) string {
	key, _, _ := strings.Cut(u.String(), "#")
	return key
}

// resolve finds what ref refers to, inside the document or in a standard metaschema.
func (x *index) resolve(base *url.URL, ref string) (place, error) {
	target, err := x.absolute(base, ref)
	if err != nil {
		return place{}, fmt.Errorf("the reference %.100q: %s", ref, shorten(err.Error(), maxReason))
	}
	anchor, pointer := target.Fragment, ""
	if strings.HasPrefix(anchor, "/") {
		anchor, pointer = "", target.Fragment
	}
	if err := x.addMetaschema(target); err != nil {
		return place{}, err
	}
	found, ok := x.named[resourceKey(target)+"#"+anchor]
	if !ok {
		return place{}, fmt.Errorf("the reference %.100q leads outside the schema: put its target under $defs", ref)
	}
	for _, token := range strings.Split(pointer, "/")[1:] {
		token = strings.ReplaceAll(strings.ReplaceAll(token, "~1", "/"), "~0", "~")
		value := step(found.value, token)
		if value == nil {
			return place{}, fmt.Errorf("the reference %.100q leads to nothing in the schema", ref)
		}
		if found, err = x.child(found, token, value); err != nil {
			return place{}, err
		}
	}
	return found, nil
}

func step(container any, token string) any {
	switch container := container.(type) {
	case map[string]any:
		return container[token]
	case []any:
		if i, err := strconv.Atoi(token); err == nil && 0 <= i && i < len(container) {
			return container[i]
		}
	}
	return nil
}

// mapSubschemas returns the value of p's keyword with f applied to each subschema.
func (x *index) mapSubschemas(p place, keyword string, shape shape, f func(place) (any, error)) (any, error) {
	value := step(p.value, keyword)
	if shape != schemaOrList && shape != schemaMap {
		return value, nil
	}
	holder, err := x.child(p, keyword, value)
	if err != nil {
		return nil, err
	}
	apply := func(name string, value any) (any, error) {
		if _, isNames := value.([]any); isNames && keyword == "dependencies" {
			return value, nil
		}
		sub, err := x.child(holder, name, value)
		if err != nil {
			return nil, err
		}
		return f(sub)
	}
	if members, ok := value.(map[string]any); ok && shape == schemaMap {
		mapped := make(map[string]any, len(members))
		for _, name := range sortedKeys(members) {
			if mapped[name], err = apply(name, members[name]); err != nil {
				return nil, err
			}
		}
		return mapped, nil
	}
	if shape == schemaMap {
		return nil, fmt.Errorf("at %.100q: expected an object of schemas", holder.pointer)
	}
	items, ok := value.([]any)
	if !ok {
		return f(holder)
	}
	mapped := slices.Clone(items)
	for i, item := range items {
		if mapped[i], err = apply(strconv.Itoa(i), item); err != nil {
			return nil, err
		}
	}
	return mapped, nil
}
