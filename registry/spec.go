package registry

import (
	"cmp"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
)

// OperationType says what calling an operation does.
type OperationType string

const (
	// Query has no side effects, so it is safe to try again.
	Query OperationType = "query"
	// Mutation has side effects.
	Mutation OperationType = "mutation"
	// Subscription answers with a stream of items.
	Subscription OperationType = "subscription"
	// Publication takes a stream of items after its input, and has one answer. It
	// counts as having side effects.
	Publication OperationType = "pub"
	// Duplex is a Publication that answers with a stream of items, too.
	Duplex OperationType = "duplex"
)

// TakesStream reports whether a call of this type has streamed input.
func (t OperationType) TakesStream() bool { return t == Publication || t == Duplex }

// OperationSpec describes an operation. Its JSON is the form on the wire.
type OperationSpec struct {
	// Name is "/service/op". In a head's answers it has the node in front.
	Name string
	// Type is empty only for an operation that was registered by its bare name.
	Type        OperationType
	Description string
	// InputSchema is enforced. OutputSchema is served, and enforced on request.
	// An empty schema accepts everything.
	InputSchema, OutputSchema stdjson.RawMessage
	// PublishSchema is enforced on each item of streamed input. Bytes count as a
	// base64 string.
	PublishSchema stdjson.RawMessage
	AccessControl acl.AccessControl
	// DeniedWith names up to 16 operations of the same node, as "/service/op", whose
	// work this one can do too. A deny rule that matches any of them also refuses this
	// one, so that adding it opens no way around a rule.
	DeniedWith []string
	// Timeout applies when the caller gives none.
	Timeout time.Duration
	// Affinity names an input field that holds a handle, such as a process id,
	// which begins with a replica's id and a dot. A head sends the call to that
	// replica, even while it drains.
	Affinity string
	// SideEffects marks a subscription that is not safe to start twice. Its
	// failures are reported as a mutation's are.
	SideEffects bool
	// Resumable marks a call whose caller can take it up again where it was cut off.
	// A head that is shutting down does not wait for it.
	Resumable bool
	// AuditDetail marks the fields that a head's audit log may hold.
	AuditDetail *AuditDetail
}

// Namespace returns the service that the operation belongs to.
func (s OperationSpec) Namespace() string {
	path, _ := callproto.ParsePath(s.Name)
	return path.Service
}

// MarshalJSON writes the wire form.
func (s OperationSpec) MarshalJSON() ([]byte, error) {
	orAnything := func(schema stdjson.RawMessage) stdjson.RawMessage {
		if len(schema) == 0 {
			return stdjson.RawMessage("{}")
		}
		return schema
	}
	return json.Marshal(struct {
		Name          string             `json:"name"`
		Namespace     string             `json:"namespace"`
		Type          OperationType      `json:"op_type,omitempty"`
		Description   string             `json:"description"`
		InputSchema   stdjson.RawMessage `json:"input_schema"`
		OutputSchema  stdjson.RawMessage `json:"output_schema"`
		AccessControl acl.AccessControl  `json:"access_control"`
		Timeout       int64              `json:"timeout_ms,omitzero"`
		Affinity      string             `json:"affinity,omitempty"`
		SideEffects   bool               `json:"side_effects,omitzero"`
		PublishSchema stdjson.RawMessage `json:"publish_schema,omitzero"`
		DeniedWith    []string           `json:"denied_with,omitempty"`
		Resumable     bool               `json:"resumable,omitzero"`
		AuditDetail   *AuditDetail       `json:"audit_detail,omitzero"`
	}{
		s.Name, s.Namespace(), s.Type, s.Description, orAnything(s.InputSchema), orAnything(s.OutputSchema),
		s.AccessControl, (s.Timeout + time.Millisecond - 1).Milliseconds(), s.Affinity, s.SideEffects,
		s.PublishSchema, s.DeniedWith, s.Resumable, s.AuditDetail,
	})
}

// UnmarshalJSON reads a bare name, or a spec with snake_case or camelCase keys.
// A name with no service takes the spec's namespace as its service.
func (s *OperationSpec) UnmarshalJSON(data []byte) error {
	*s = OperationSpec{}
	if !stdjson.Valid(data) {
		return errors.New("the spec is not JSON")
	}
	switch data[jsonscan.SkipSpace(data, 0)] {
	case '"':
		return json.Unmarshal(data, &s.Name)
	case '{':
	default:
		return errors.New("an operation must be a name or a spec")
	}
	var namespace string
	var failure error
	seen := map[string]bool{}
	for name, value := range jsonscan.Members(data) {
		// Folding the key also catches Access_Control and the like, which would
		// otherwise be ignored and leave the operation open.
		key := strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(string(name)))
		if string(value) == "null" {
			continue
		}
		err := s.setField(key, value, &namespace)
		if err == nil && seen[key] {
			err = errors.New("it is given twice, in two spellings")
		}
		if seen[key] = true; err != nil && failure == nil {
			failure = fmt.Errorf("%.64s: %w", name, err)
		}
	}
	if namespace != "" && !strings.ContainsAny(s.Name, "/.") {
		s.Name = namespace + "." + s.Name
	}
	if failure != nil {
		return fmt.Errorf("operation %.200q: %w", s.Name, failure)
	}
	return nil
}

func (s *OperationSpec) setField(key string, value []byte, namespace *string) error {
	text := func(field *string) error {
		if !jsonscan.IsString(value) {
			return errors.New("it must be a string")
		}
		*field = string(jsonscan.Unquote(value))
		return nil
	}
	flag := func(field *bool) error {
		if json.Unmarshal(value, field) != nil {
			return errors.New("it must be true or false")
		}
		return nil
	}
	switch key {
	case "name":
		return text(&s.Name)
	case "namespace":
		return text(namespace)
	case "description":
		return text(&s.Description)
	case "affinity":
		return text(&s.Affinity)
	case "sideeffects":
		return flag(&s.SideEffects)
	case "resumable":
		return flag(&s.Resumable)
	case "auditdetail":
		marks, err := parseAuditDetail(value)
		s.AuditDetail = marks
		return err
	case "deniedwith":
		const most = 16
		if json.Unmarshal(value, &s.DeniedWith) != nil || len(s.DeniedWith) > most {
			return fmt.Errorf("it must be a list of at most %d operations' names", most)
		}
	case "publishschema":
		s.PublishSchema = append(stdjson.RawMessage(nil), value...)
	case "optype", "type":
		s.Type = OperationType(strings.ToLower(string(jsonscan.Unquote(value))))
		if s.Type == "sub" { // the alkcall crate's spelling
			s.Type = Subscription
		}
		return s.Type.check()
	case "inputschema":
		s.InputSchema = append(stdjson.RawMessage(nil), value...)
	case "outputschema":
		s.OutputSchema = append(stdjson.RawMessage(nil), value...)
	case "accesscontrol":
		return s.AccessControl.UnmarshalJSON(value)
	case "timeoutms":
		var milliseconds float64
		if json.Unmarshal(value, &milliseconds) != nil || milliseconds < 0 || milliseconds > math.MaxInt32*100 {
			return errors.New("it must be a number of milliseconds")
		}
		s.Timeout = time.Duration(milliseconds * float64(time.Millisecond))
	case "requiredscopes", "requiredscopesany", "resourcetype", "resourceaction":
		return errors.New("it belongs inside access_control")
	}
	return nil
}

func (t OperationType) check() error {
	if t != Query && t != Mutation && t != Subscription && !t.TakesStream() {
		return fmt.Errorf("the type must be query, mutation, subscription, pub or duplex, not %.64q", cmp.Or(t, "empty"))
	}
	return nil
}
