package core

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// This file holds what the alkcall crate does its own way.

const registerOnePath = "/op/register"

// isAlkcall knows the crate's importer by the exact way in which it asks.
func (s *Session) isAlkcall(request *wire.Request) bool {
	name := string(request.Name)
	return (name == `"services/list"` || name == `"services/schema"`) &&
		request.Mode == wire.ModeUnknown && s.conn.Dialect() == wire.Alknet
}

// spelledForAlkcall suits an importer that fails on "subscription", and cannot
// look up a name that it stored with a leading slash.
func spelledForAlkcall(spec registry.OperationSpec) registry.OperationSpec {
	spec.Name = strings.TrimPrefix(spec.Name, "/")
	if spec.Type == registry.Subscription {
		spec.Type = "sub"
	}
	return spec
}

const noChannels = "it opens a channel, and a head carries none: use the type pub, or duplex"

// opensChannel reports whether a spec's answer would name a channel of the worker's
// own connection, which means nothing to a caller.
func opensChannel(spec []byte) bool { return string(jsonscan.Member(spec, "channel_open")) == "true" }

type oneOperation struct {
	Spec    json.RawMessage `json:"spec"`
	Replace bool            `json:"replace"`
}

// registerOne handles op/register, which names no node: the operation joins the
// node that the connection serves, or else one named after its identity.
func registerOne(r *builtinRequest) (any, *wire.Fault) {
	input, refusal := decodeInput[oneOperation](r)
	if refusal != nil {
		return nil, refusal
	}
	var spec registry.OperationSpec
	if err := spec.UnmarshalJSON(input.Spec); err != nil {
		return nil, refuse(callproto.CodeInvalidInput, "%v", err)
	}
	path, err := localPath(spec.Name)
	if err != nil {
		return nil, refuse(callproto.CodeInvalidInput, "operation %.200q: %v", spec.Name, err)
	}

	if opensChannel(input.Spec) { // this answer has no place for a warning
		return nil, refuse(callproto.CodeInvalidInput, "operation %.200q: %s", spec.Name, noChannels)
	}

	c := r.call
	w := &c.caller.worker
	return w.answerInTurn(c, len(r.input), func() (any, *wire.Fault) {
		if refusal := w.addOperation(c, path.String(), input); refusal != nil {
			return nil, refusal
		}
		return map[string]any{"name": spec.Name, "registered": true}, nil
	})
}

// addOperation renews the connection's one node, with one more operation.
func (w *worker) addOperation(registering *call, name string, added oneOperation) *wire.Fault {
	registration, present, refusal := w.currentRegistration()
	if refusal != nil {
		return refusal
	}
	specs := []any{added.Spec}
	for _, op := range present {
		if op.name != name {
			specs = append(specs, op.spec)
		} else if !added.Replace {
			return refuse("ALREADY_EXISTS", "this connection already serves %s: set replace to change it", op.name)
		}
	}
	limits := &w.router.limits
	var err error
	if registration.Operations, err = wire.Marshal(specs, limits.MaxDepth); err != nil {
		return faultOf(err)
	}
	if len(registration.Operations) > limits.MaxRegistration {
		return refuse(callproto.CodeTooLarge, "with it the node's specs take over %d bytes: offer fewer operations", limits.MaxRegistration)
	}
	w.chooseRequestLink(registering, len(registration.Features) > 0)
	_, refusal = w.offer(registration)
	return refusal
}

// currentRegistration returns a checked registration that would renew the
// connection's one node, and that node's operations.
func (w *worker) currentRegistration() (*discovery.Registration, []*operation, *wire.Fault) {
	registration := &discovery.Registration{Node: cmp.Or(w.terms.node, w.identity())}
	var operations []*operation
	switch own := w.router.table.membersOf(w); len(own) {
	case 0:
	case 1:
		m := own[0]
		registration.Node, registration.Shared, registration.Replica = m.Node, m.Shared, m.Replica
		registration.Features, registration.Claims, operations = m.features.names, m.Claims, m.operations.list
	default:
		return nil, nil, refuse(callproto.CodeInvalidInput, "this connection serves several nodes, and op/register names none: use /head/services/register")
	}
	return registration, operations, w.checkName(registration)
}
