package core

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// operationOverhead is what an operation costs beyond its texts.
const operationOverhead = 512

// catalog stores what workers register. A fleet mostly registers the same
// things, so equal sets and equal schemas are kept once.
type catalog struct {
	limits callproto.Limits

	mu      sync.Mutex
	sets    map[digest]*operationSet
	schemas map[digest]*storedSchema
	size    int
}

type digest = [sha256.Size]byte

// operationSet is the operations of one registration. Only users changes.
type operationSet struct {
	digest   digest
	list     []*operation
	index    map[string]int // by normal name
	warnings []string
	schemas  []*storedSchema
	size     int // without the schemas
	users    int
}

type operation struct {
	name     string // "/service/op"
	wireName []byte // the very string that was registered, as JSON
	spec     registry.OperationSpec
	input    *schema.Schema
}

type storedSchema struct {
	digest   digest
	text     []byte
	compiled *schema.Schema // nil for an output schema, which is only served
	size     int
	users    int
}

func newCatalog(limits callproto.Limits) catalog {
	return catalog{limits: limits, sets: map[digest]*operationSet{}, schemas: map[digest]*storedSchema{}}
}

func (c *catalog) countSchemas() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.schemas)
}

// acquire returns the set that a JSON array of operations describes, or refuses
// all of it. The caller releases the set.
func (c *catalog) acquire(operations []byte) (*operationSet, *wire.Fault) {
	key := sha256.Sum256(operations)
	c.mu.Lock()
	set := c.sets[key]
	if set != nil {
		set.users++
	}
	c.mu.Unlock()
	if set != nil {
		return set, nil
	}

	set = &operationSet{digest: key, index: map[string]int{}, users: 1}
	refusal := c.fill(set, operations) // compiles, so it holds no lock
	c.mu.Lock()
	c.size += set.size
	if refusal == nil && c.size > c.limits.MaxTotalQueue {
		refusal = retryable(callproto.CodeOverloaded, "the head has no room for more operations: try again later")
	}
	if refusal == nil && c.sets[key] == nil {
		c.sets[key] = set
	}
	c.mu.Unlock()
	if refusal != nil {
		c.release(set)
		return nil, refusal
	}
	return set, nil
}

func (c *catalog) release(set *operationSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if set.users--; set.users > 0 {
		return
	}
	if c.sets[set.digest] == set {
		delete(c.sets, set.digest)
	}
	c.size -= set.size
	for _, stored := range set.schemas {
		if stored.users--; stored.users == 0 {
			c.size -= stored.size
			delete(c.schemas, stored.digest)
		}
	}
}

func (c *catalog) fill(set *operationSet, operations []byte) *wire.Fault {
	if operations[0] != '[' {
		return refuse(callproto.CodeInvalidInput, "operations must be an array of names or specs")
	}
	const expansion = 4 // compiled schemas may be this much larger than the registration's limit
	compiled := map[*storedSchema]bool{}
	compiledSize := 0
	for raw := range jsonscan.Elements(operations) {
		op := &operation{}
		if err := op.spec.UnmarshalJSON(raw); err != nil {
			return refuse(callproto.CodeInvalidInput, "%v", err)
		}
		before := len(set.schemas)
		err := c.add(set, op)
		for _, stored := range set.schemas[before:] {
			if !compiled[stored] {
				compiled[stored] = true
				compiledSize += stored.size
			}
		}
		if limit := expansion * c.limits.MaxRegistration; err == nil && compiledSize > limit {
			err = fmt.Errorf("with it the node's schemas take over %d bytes once compiled: simplify them", limit)
		}
		if err != nil {
			return refuse(callproto.CodeInvalidInput, "operation %.200q: %v", op.spec.Name, err)
		}
		set.size += operationOverhead + len(raw) - len(op.spec.InputSchema) - len(op.spec.OutputSchema)
	}
	return nil
}

func (c *catalog) add(set *operationSet, op *operation) error {
	path, err := localPath(op.spec.Name)
	if err != nil {
		return err
	}
	op.name, op.wireName = path.String(), jsonscan.AppendQuoted(nil, op.spec.Name)
	if b := builtins[op.name]; b != nil && b.onEveryNode {
		return nil // the head answers these, since only it knows what a caller may see
	}
	if _, repeated := set.index[op.name]; repeated {
		return fmt.Errorf("%s is listed twice", op.name)
	}
	if len(set.list) == c.limits.MaxOperations {
		return fmt.Errorf("a node may have at most %d operations", c.limits.MaxOperations)
	}
	if op.input, err = c.store(set, &op.spec.InputSchema, true); err != nil {
		return fmt.Errorf("input_schema: %w", err)
	}
	if _, err = c.store(set, &op.spec.OutputSchema, false); err != nil {
		return fmt.Errorf("output_schema: %w", err)
	}
	for _, warning := range op.input.Warnings() {
		set.warnings = append(set.warnings, op.name+": "+warning)
	}
	set.index[op.name] = len(set.list)
	set.list = append(set.list, op)
	return nil
}

// localPath parses the name of an operation as its own node knows it.
func localPath(name string) (callproto.Path, error) {
	path, err := callproto.ParsePath(name)
	if err != nil {
		return path, fmt.Errorf("%s", callproto.AsError(err).Message)
	}
	if path.Node != "" {
		return path, fmt.Errorf("the name must be /service/op, without the node, as in /%s/%s", path.Service, path.Op)
	}
	return path, nil
}

// store swaps *text for the catalog's one copy, which set then uses.
func (c *catalog) store(set *operationSet, text *json.RawMessage, compile bool) (*schema.Schema, error) {
	switch {
	case len(*text) == 0:
		return nil, nil
	case len(*text) > c.limits.MaxSchema:
		return nil, fmt.Errorf("it takes %d bytes, and the limit is %d", len(*text), c.limits.MaxSchema)
	case !bytes.ContainsAny((*text)[:1], "{tf"):
		return nil, fmt.Errorf("a schema must be an object or a boolean, not %.40s", *text)
	}
	fresh := &storedSchema{digest: sha256.Sum256(*text), text: *text, size: len(*text)}
	if compile {
		var err error
		if fresh.compiled, err = schema.Compile(*text); err != nil { // instant for one that is in use
			return nil, err
		}
		fresh.size += fresh.compiled.Size()
		fresh.digest[0]++ // apart from the same text as an output schema
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	stored := c.schemas[fresh.digest]
	if stored == nil {
		stored = fresh
		c.schemas[stored.digest] = stored
		c.size += stored.size
	}
	stored.users++
	set.schemas = append(set.schemas, stored)
	*text = stored.text
	return stored.compiled, nil
}
