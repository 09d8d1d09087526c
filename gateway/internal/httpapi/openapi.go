package httpapi

import (
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/discovery"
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

// document is an OpenAPI document on its way. It is built a few operations at a
// time, each time in its identity's turn, so the head never holds all the schemas.
type document struct {
	to      io.Writer
	request core.Request
	part    []byte // built, and not yet written
	paid    int    // for the largest part so far
}

func describe(w http.ResponseWriter, r core.Request, c *client.Client) error {
	filter, err := core.ParseFilter(r.URL.Query()["only"])
	if err != nil {
		return err
	}
	listed, err := listAll(r, c, filter)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	d := &document{to: w, request: r, part: []byte(opening)}
	err = d.write(c, listed)
	if err != nil && d.paid > 0 {
		panic(http.ErrAbortHandler) // too late for a status; half a document must not pass for whole
	}
	return err
}

func listAll(r core.Request, c *client.Client, filter core.Filter) (listed []discovery.Summary, err error) {
	const entrySize = 160
	err = r.Tab.InTurn(r.Context(), func() error {
		for entry, err := range filter.List(r.Context(), c, "", discovery.PageSize) {
			if err == nil {
				err = r.Tab.Hold(entrySize + len(entry.Name) + len(entry.Description))
			}
			if err != nil {
				return err
			}
			listed = append(listed, entry)
		}
		return nil
	})
	return listed, err
}

func (d *document) write(c *client.Client, listed []discovery.Summary) error {
	described := listed[:0] // without those that have gone meanwhile
	for some := range slices.Chunk(listed, core.SchemasAtOnce) {
		err := d.send(func() error {
			specs, err := core.Specs(d.request.Context(), c, some)
			for _, spec := range specs {
				d.addSchemas(spec)
				described = append(described, discovery.Summary{Name: spec.Name, Type: string(spec.Type), Description: spec.Description})
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	d.part = append(d.part, "}}"...)
	d.add(",", "info", object{"title": "alknet", "version": version.String()})
	d.part = append(d.part, ",\n\"paths\":{"...)
	separator := ""
	for some := range slices.Chunk(described, core.SchemasAtOnce) {
		err := d.send(func() error {
			for _, entry := range some {
				d.add(separator, "/call"+entry.Name, object{"post": operation(entry)})
				separator = ","
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	_, err := d.to.Write(append(d.part, "}}\n"...))
	return err
}

// send builds a part in the identity's turn, and writes it afterwards.
func (d *document) send(build func() error) error {
	tab := d.request.Tab
	if err := tab.InTurn(d.request.Context(), build); err != nil {
		return err
	}
	if err := tab.Hold(cap(d.part) - d.paid); err != nil {
		return err
	}
	d.paid = cap(d.part)
	_, err := d.to.Write(d.part)
	d.part = d.part[:0]
	return err
}

func (d *document) add(separator, name string, value any) {
	text, _ := schema.Marshal(value) // decoded JSON always encodes
	d.part = append(append(d.part, separator+"\n\""+name+"\":"...), text...)
}

func (d *document) addSchemas(spec registry.OperationSpec) {
	id := operationID(spec.Name)
	for name, component := range schema.Components(spec.InputSchema, id+".input") {
		d.add(",", name, component)
	}
	for name, component := range schema.Components(spec.OutputSchema, id+".output") {
		d.add(",", name, component)
	}
}

// operationID differs for any two paths, since only the last segment may hold dots.
func operationID(path string) string { return strings.ReplaceAll(path[1:], "/", ".") }

func operation(spec discovery.Summary) object {
	id := operationID(spec.Name)
	node, _, _ := strings.Cut(id, ".")
	content := func(side string) object {
		return object{"application/json": object{"schema": object{"$ref": "#" + schema.ComponentsAt + id + side}}}
	}
	success := object{"description": "The output.", "content": content(".output")}
	if spec.Type == string(registry.Subscription) {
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
