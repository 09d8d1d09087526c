package httpapi

import (
	"bufio"
	"net/http"
	"strings"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/program/version"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/registry"
)

type object = map[string]any

// opening is the document up to its first operation's schemas. The server's URL
// is relative, so that it holds under a proxy's path prefix.
const opening = `{"openapi":"3.1.0","servers":[{"url":"."}],"security":[{"token":[]}],"components":{
"securitySchemes":{"token":{"type":"http","scheme":"bearer"}},
"parameters":{"timeout":{"name":"timeout_ms","in":"query","description":"Ends the call after this long.","schema":{"type":"integer","minimum":1}}},
"responses":{"Error":{"description":"The call failed.","content":{"application/json":{"schema":{"$ref":"#/components/schemas/Error"}}}}},
"schemas":{
"Error":{"type":"object","required":["code","message","retryable"],"properties":{"code":{"type":"string"},"message":{"type":"string"},"retryable":{"type":"boolean"},"details":{}}}`

// describe writes the schemas as they are fetched, so the head never holds them all.
func describe(w http.ResponseWriter, r core.Request, c *client.Client) error {
	filter, err := core.ParseFilter(r.URL.Query()["only"])
	if err != nil {
		return err
	}
	names, err := filter.Paths(r.Context(), c)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	out := bufio.NewWriter(w)
	// A failed write shows in Flush, and also ends the request's context.
	member := func(name string, value any) {
		text, _ := schema.Marshal(value) // decoded JSON always encodes
		_, _ = out.WriteString(",\n\"" + name + "\":" + string(text))
	}
	_, _ = out.WriteString(opening)
	paths := object{}
	for spec, err := range core.Specs(r.Context(), c, names) {
		if err != nil {
			panic(http.ErrAbortHandler) // too late for a status; half a document must not pass for whole
		}
		// Only the last segment may hold dots, so two paths never share an id.
		id := strings.ReplaceAll(spec.Name[1:], "/", ".")
		for name, component := range schema.Components(spec.InputSchema, id+".input") {
			member(name, component)
		}
		for name, component := range schema.Components(spec.OutputSchema, id+".output") {
			member(name, component)
		}
		paths["/call"+spec.Name] = object{"post": operation(spec, id)}
	}
	_, _ = out.WriteString("}}")
	member("info", object{"title": "alknet", "version": version.String()})
	member("paths", paths)
	_, _ = out.WriteString("}\n")
	_ = out.Flush()
	return nil
}

func operation(spec registry.OperationSpec, id string) object {
	node, _, _ := strings.Cut(id, ".")
	content := func(side string) object {
		return object{"application/json": object{"schema": object{"$ref": "#" + schema.ComponentsAt + id + side}}}
	}
	success := object{"description": "The output.", "content": content(".output")}
	if spec.Type == registry.Subscription {
		both := content(".output")
		both[core.EventStream] = object{"schema": object{"type": "string"}}
		success = object{"description": "The first item; or, as server-sent events, every item.", "content": both}
	}
	return object{
		"operationId":   id,
		"description":   spec.Description,
		"tags":          []string{node},
		"x-alknet-type": spec.Type,
		"parameters":    []object{{"$ref": "#/components/parameters/timeout"}},
		"requestBody":   object{"required": true, "content": content(".input")},
		"responses":     object{"200": success, "default": object{"$ref": "#/components/responses/Error"}},
	}
}
