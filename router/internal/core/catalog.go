package core

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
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
// things, so equal sets and equal schemas are kept once, at the cost of the
// identity that brought them first.
type catalog struct {
	limits callproto.Limits

	mu      sync.Mutex
	sets    map[digest]*operationSet
	schemas map[schemaUse]*storedSchema
}

type digest = [sha256.Size]byte

// operationSet is the operations of one registration. Only users changes.
type operationSet struct {
	digest   digest
	list     []*operation
	index    map[string]int // by normal name
	warnings []string
	guards   string // what is remembered of it once its node is offline
	schemas  []*storedSchema
	size     int // without the schemas
	payer    *account
	users    int
}

type operation struct {
	name     string // "/service/op"
	wireName []byte // the very string that was registered, as JSON
	spec     registry.OperationSpec
	input    *schema.Schema
	items    *schema.Schema // for streamed input

	deniedWith    []string // in their normal form
	answersOnce   bool     // its type says that it has one answer
	takesAnyBytes bool     // items accepts every base64 string, so bytes need no check
}

// storedSchema counts the users of a schema, so that it is paid for once.
type storedSchema struct {
	schemaUse
	size  int
	payer *account
	users int
}

type schemaUse struct {
	document *schema.Document
	enforced bool // an output schema is only served, and never compiled
}

func newCatalog(limits callproto.Limits) catalog {
	return catalog{limits: limits, sets: map[digest]*operationSet{}, schemas: map[schemaUse]*storedSchema{}}
}

func (c *catalog) countSchemas() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.schemas)
}

// reuse adds a user to the set with that digest, if there is one.
func (c *catalog) reuse(key digest) *operationSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	set := c.sets[key]
	if set != nil {
		set.users++
	}
	return set
}

// compile makes a new set, with one user.
func (c *catalog) compile(key digest, operations []byte, payer *account) (*operationSet, *wire.Fault) {
	set := &operationSet{digest: key, index: map[string]int{}, payer: payer, users: 1}
	refusal := c.fill(set, operations) // compiles, so it holds no lock
	set.guards = encodeGuards(set)
	c.mu.Lock()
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

// retain adds a user to a set that has one.
func (c *catalog) retain(set *operationSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	set.users++
}

func (c *catalog) release(set *operationSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	set.users--
	if set.users > 0 {
		return
	}
	if c.sets[set.digest] == set {
		delete(c.sets, set.digest)
	}
	set.payer.catalog.Charge(-set.size)
	for _, stored := range set.schemas {
		stored.users--
		if stored.users == 0 {
			stored.payer.catalog.Charge(-stored.size)
			delete(c.schemas, stored.schemaUse)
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
		if estimate := operationOverhead + expansion*len(raw); !set.payer.memory.MayHold(estimate) {
			return set.payer.overShare(estimate)
		}
		op := &operation{}
		if err := op.spec.UnmarshalJSON(raw); err != nil {
			return refuse(callproto.CodeInvalidInput, "%v", err)
		}
		if opensChannel(raw) {
			if len(set.warnings) < c.limits.MaxOperations {
				set.warnings = append(set.warnings, fmt.Sprintf("%.200s is not served: %s", op.spec.Name, noChannels))
			}
			continue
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
		size := operationOverhead + len(raw) - len(op.spec.InputSchema) - len(op.spec.OutputSchema) - len(op.spec.PublishSchema)
		if !set.payer.memory.MayHold(size) {
			return set.payer.overShare(size)
		}
		set.size += size
		set.payer.catalog.Charge(size)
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
	if err := c.addStreamedInput(set, op); err != nil {
		return fmt.Errorf("publish_schema: %w", err)
	}
	for _, name := range op.spec.DeniedWith {
		twin, err := localPath(name)
		if err != nil {
			return fmt.Errorf("denied_with: %w", err)
		}
		op.deniedWith = append(op.deniedWith, twin.String())
	}
	kind := op.spec.Type
	op.answersOnce = kind == registry.Query || kind == registry.Mutation || kind == registry.Publication
	for _, warning := range slices.Concat(op.input.Warnings(), op.items.Warnings()) {
		set.warnings = append(set.warnings, op.name+": "+warning)
	}
	set.index[op.name] = len(set.list)
	set.list = append(set.list, op)
	return nil
}

func (c *catalog) addStreamedInput(set *operationSet, op *operation) (err error) {
	if !op.spec.Type.TakesStream() {
		op.spec.PublishSchema = nil // it has no item to judge
		return nil
	}
	op.items, err = c.store(set, &op.spec.PublishSchema, true)
	op.takesAnyBytes = err == nil && schema.AcceptsAllBase64(op.spec.PublishSchema)
	return err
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

// store swaps *text for the one interned copy, which set then uses.
func (c *catalog) store(set *operationSet, text *json.RawMessage, enforced bool) (*schema.Schema, error) {
	switch {
	case len(*text) == 0:
		return nil, nil
	case len(*text) > c.limits.MaxSchema:
		return nil, fmt.Errorf("it takes %d bytes, and the limit is %d", len(*text), c.limits.MaxSchema)
	case !bytes.ContainsAny((*text)[:1], "{tf"):
		return nil, fmt.Errorf("a schema must be an object or a boolean, not %.40s", *text)
	}
	use := schemaUse{schema.Intern(*text), enforced}
	*text = use.document.Text()
	var compiled *schema.Schema
	if enforced {
		var err error
		if compiled, err = use.document.Compile(); err != nil {
			return nil, err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	stored := c.schemas[use]
	if stored == nil {
		stored = &storedSchema{schemaUse: use, size: len(*text) + compiled.Size(), payer: set.payer}
		c.schemas[use] = stored
		stored.payer.catalog.Charge(stored.size)
	}
	stored.users++
	set.schemas = append(set.schemas, stored)
	return compiled, nil
}
