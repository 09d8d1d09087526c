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

// takesStream reports whether a spec's input is a stream, which no caller here can send.
func takesStream(spec []byte) bool {
	return !jsonscan.IsString(spec) && string(jsonscan.Member(spec, "op_type")) == `"pub"`
}

type oneOperation struct {
	Spec    json.RawMessage `json:"spec"`
	Replace bool            `json:"replace"`
}

// registerOne handles op/register, which names no node: the operation joins the
// node that the connection serves, or else one named after its identity.
func registerOne(r *builtinRequest) (any, *wire.Fault) {
	s := r.call.caller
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

	s.addingMu.Lock()
	defer s.addingMu.Unlock()
	registration, present, refusal := s.currentRegistration()
	if refusal != nil {
		return nil, refusal
	}
	specs := []any{input.Spec}
	for _, op := range present {
		if op.name != path.String() {
			specs = append(specs, op.spec)
		} else if !input.Replace {
			return nil, refuse("ALREADY_EXISTS", "this connection already serves %s: set replace to change it", op.name)
		}
	}
	limits := &s.router.limits
	if registration.Operations, err = wire.Marshal(specs, limits.MaxDepth); err != nil {
		return nil, faultOf(err)
	}
	if len(registration.Operations) > limits.MaxRegistration {
		return nil, refuse(callproto.CodeTooLarge, "with it the node's specs take over %d bytes: offer fewer operations", limits.MaxRegistration)
	}
	s.chooseRequestLink(r.call, len(registration.Features) > 0)
	if _, refusal := s.offer(registration); refusal != nil {
		return nil, refusal
	}
	return map[string]any{"name": spec.Name, "registered": true}, nil
}

// currentRegistration returns a checked registration that would renew the
// connection's one node, and that node's operations.
func (s *Session) currentRegistration() (*discovery.Registration, []*operation, *wire.Fault) {
	registration := &discovery.Registration{Node: cmp.Or(s.fixedNode, s.identity())}
	var operations []*operation
	switch own := s.router.table.membersOf(s); len(own) {
	case 0:
	case 1:
		m := own[0]
		registration.Node, registration.Shared, registration.Replica, operations = m.node, m.shared, m.replica, m.operations.list
		if m.credit {
			registration.Features = append(registration.Features, discovery.FeatureCredit)
		}
		if m.streams {
			registration.Features = append(registration.Features, discovery.FeatureStreams)
		}
	default:
		return nil, nil, refuse(callproto.CodeInvalidInput, "this connection serves several nodes, and op/register names none: use /head/services/register")
	}
	return registration, operations, s.checkName(registration)
}
