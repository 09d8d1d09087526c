package telemetry

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"regexp"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/router"
)

// maxDetailBacklog is how many bytes of marked fields may wait for the writer.
const maxDetailBacklog = 64 << 20

// detail is what a detailed log adds to a call's line.
type detail struct {
	Event   string            `json:"event,omitempty"`
	Session string            `json:"session,omitempty"`
	Input   json.RawMessage   `json:"detail,omitempty"`
	Items   []json.RawMessage `json:"items,omitempty"`
	Output  json.RawMessage   `json:"result,omitempty"`
	Steps   map[string]int    `json:"steps,omitempty"`
	// Lost says that the marked fields were left out, since the writer was behind.
	Lost bool `json:"detail_lost,omitempty"`
}

// detailBudget counts the bytes that wait. An identity may hold as many as are still
// free, so one that floods the log loses only its own fields.
type detailBudget struct {
	total int
	held  map[string]int
}

func (b *detailBudget) take(identity string, size int) bool {
	if b.held[identity]+size > maxDetailBacklog-b.total {
		return false
	}
	if b.held == nil {
		b.held = map[string]int{}
	}
	b.total += size
	b.held[identity] += size
	return true
}

// ObserveDetail takes the place of Observe in a detailed log.
func (a *Audit) ObserveDetail(line router.Detail) {
	call := newEndedCall(line.Record)
	call.detail = &detail{Event: line.Event, Session: line.Session, Steps: line.Steps}
	size := len(line.Input) + len(line.Output)
	for _, item := range line.Items {
		size += len(item)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if size == 0 || a.details.take(line.Identity, size) {
		call.detail.Input, call.detail.Items, call.detail.Output = line.Input, line.Items, line.Output
	} else {
		call.detail.Lost = true
	}
	a.addLocked(call)
	if line.Event == "start" { // what has begun may be about to kill the head
		a.hurry()
	}
}

// hasEnded is false for a line that can have no outcome yet.
func (d *detail) hasEnded() bool { return d == nil || d.Event == "" || d.Event == "end" }

// clean runs on the writer, so that calls do not wait for it.
func (d *detail) clean() {
	if d == nil {
		return
	}
	d.Input, d.Output = cleanFields(d.Input), cleanFields(d.Output)
	for i, item := range d.Items {
		d.Items[i] = cleanFields(item)
	}
}

var (
	apiKeyPattern = regexp.MustCompile(`alk_(enroll_)?[a-z2-7]{26,64}`)
	// longWordPattern matches what is at least as long as a signed token. It takes each
	// escape by itself, or the n of a line break would count as the next word's.
	longWordPattern = regexp.MustCompile(`\\u....|\\.|[\w-]{139}[\w-]*`)
)

// cleanFields hides the tokens that a command line may hold. It first undoes needless
// escapes, with which a caller could keep its command from being found with grep.
func cleanFields(fields []byte) []byte {
	if fields == nil {
		return nil
	}
	text, err := jsontext.AppendFormat(nil, fields, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		text = fields
	}
	text = apiKeyPattern.ReplaceAllLiteral(text, []byte("alk_***"))
	return longWordPattern.ReplaceAllFunc(text, func(word []byte) []byte {
		if isSignedToken(word) {
			return []byte("***")
		}
		return word
	})
}

// isSignedToken goes by the time in it, since other base64 may be just what an investigator wants to see.
func isSignedToken(word []byte) bool {
	raw, err := base64.RawURLEncoding.AppendDecode(nil, word)
	if err != nil { // as for an escape
		return false
	}
	signed := time.Unix(int64(binary.BigEndian.Uint64(raw[sha256.Size:])), 0)
	return time.Since(signed).Abs() < 24*time.Hour
}
