package agoric

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// The comms vat exchanges strings, which we carry one to a line:
//
//	deliver:TARGET:METHOD:[RESULT][:SLOT]...;ARGUMENTS
//	resolve:data:PROMISE[:SLOT]...;VALUE
//	resolve:reject:PROMISE[:SLOT]...;VALUE
//	resolve:object:PROMISE:OBJECT;
const (
	maxLine  = 4 << 20
	maxSlots = 1024
	// maxSafeInteger is the largest that JavaScript's numbers count to.
	maxSafeInteger = 1<<53 - 1

	deliver       = "deliver"
	resolveData   = "data"
	resolveReject = "reject"
	resolveObject = "object"
	// resolveTooLarge is not on the wire. It stands for a resolve that was over a limit, and its body says which.
	resolveTooLarge = "too large"
)

var (
	errLongLine     = fmt.Errorf("a line of more than %d bytes", maxLine)
	errTooManySlots = fmt.Errorf("a message with more than %d references", maxSlots)
)

// slot is a reference. On the wire its sign is from the receiver's view: "+" if
// the receiver allocated it. So ours leave as "-" and come back as "+".
type slot struct {
	promise bool
	ours    bool
	number  uint64
}

var slotSyntax = regexp.MustCompile(`^r([op])([+-])(0|[1-9][0-9]{0,15})$`)

// parseSlot reads a slot that we received.
func parseSlot(text string) (slot, error) {
	parts := slotSyntax.FindStringSubmatch(text)
	if parts == nil {
		return slot{}, fmt.Errorf("%.40q is not a reference", text)
	}
	number, err := strconv.ParseUint(parts[3], 10, 64)
	return slot{promise: parts[1] == "p", ours: parts[2] == "+", number: number}, err
}

// String writes the slot for the peer to receive.
func (s slot) String() string {
	kind, sign := "ro", "+"
	if s.promise {
		kind = "rp"
	}
	if s.ours {
		sign = "-"
	}
	return kind + sign + strconv.FormatUint(s.number, 10)
}

type message struct {
	kind   string
	target slot   // for a resolve, the promise
	method string // deliver only
	result *slot  // deliver only; nil when no answer is wanted
	slots  []slot
	body   string
}

func parseMessage(line string) (m message, err error) {
	head, body, found := strings.Cut(line, ";")
	fields := strings.SplitN(head, ":", maxSlots+5)
	var target string
	switch {
	case !found:
		return m, fmt.Errorf("the message %.60q has no semicolon", line)
	case len(fields) >= 4 && fields[0] == deliver:
		m.kind, target, m.method = deliver, fields[1], fields[2]
		if fields[3] != "" {
			result, err := parseSlot(fields[3])
			if err != nil || !result.promise {
				return m, fmt.Errorf("the result %.40q is not a promise", fields[3])
			}
			m.result = &result
		}
		fields = fields[4:]
	case len(fields) >= 3 && fields[0] == "resolve" && (fields[1] == resolveData || fields[1] == resolveReject || fields[1] == resolveObject):
		m.kind, target, fields = fields[1], fields[2], fields[3:]
	default:
		return m, fmt.Errorf("%.60q is neither a deliver nor a resolve", line)
	}
	if len(fields) > maxSlots {
		return m, errTooManySlots
	}
	m.body, m.slots = body, make([]slot, len(fields))
	m.target, err = parseSlot(target)
	for i := 0; i < len(fields) && err == nil; i++ {
		m.slots[i], err = parseSlot(fields[i])
	}
	switch {
	case err != nil:
	case m.kind != deliver && !m.target.promise:
		err = fmt.Errorf("%s is resolved, but is not a promise", target)
	case m.kind == resolveObject && (len(m.slots) != 1 || m.slots[0].promise):
		err = errors.New("resolve:object must name exactly one object")
	}
	return m, err
}

var valueResolution = regexp.MustCompile(`^resolve:(?:data|reject):(rp[^:;]{1,20})[:;]`)

// oversize makes a stand-in for a resolve that is over limit, from its beginning.
// A caller can ask for a large result, and that must not end everybody's references.
func oversize(line string, limit error) (message, error) {
	found := valueResolution.FindStringSubmatch(line)
	if found == nil {
		return message{}, limit
	}
	target, err := parseSlot(found[1])
	return message{kind: resolveTooLarge, target: target, body: limit.Error()}, err
}

// lineEnds are those that JSON leaves bare in a string. The readline of Node 24 splits at the
// last two, so what a caller wrote after one would reach the vat as a message of its own.
var lineEnds = strings.NewReplacer("\u0085", `\u0085`, "\u2028", `\u2028`, "\u2029", `\u2029`)

func (m message) appendLine(out []byte) []byte {
	if m.kind == deliver {
		out = fmt.Appendf(out, "deliver:%s:%s:", m.target, m.method)
		if m.result != nil {
			out = append(out, m.result.String()...)
		}
	} else {
		out = fmt.Appendf(out, "resolve:%s:%s", m.kind, m.target)
	}
	for _, reference := range m.slots {
		out = fmt.Appendf(out, ":%s", reference)
	}
	return fmt.Appendf(out, ";%s\n", m.body)
}

// checkMethod keeps a caller's text from becoming fields, or lines, of its own.
func checkMethod(method string) error {
	if method == "" || len(method) > 256 || strings.ContainsFunc(method, func(r rune) bool {
		return r == ':' || r == ';' || !strconv.IsPrint(r)
	}) {
		return fmt.Errorf("method %.60q must be 1 to 256 bytes of printable text, without : or ;", method)
	}
	return nil
}
