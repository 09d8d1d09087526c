package core

import (
	"net/http"
	"slices"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// EventStream is the media type of server-sent events.
const EventStream = "text/event-stream"

// writeStep is how much of an answer must be taken within the silence timeout.
const writeStep = 64 << 10

// An outlet is the response to an admitted request. A stream's reader may pause for
// as long as it likes, at its identity's cost. Any other is dropped when it falls silent.
type outlet struct {
	http.ResponseWriter
	silence time.Duration
}

func (o *outlet) Unwrap() http.ResponseWriter { return o.ResponseWriter }

func (o *outlet) Write(p []byte) (written int, err error) {
	if o.Header().Get("Content-Type") == EventStream {
		return o.ResponseWriter.Write(p)
	}
	for part := range slices.Chunk(p, writeStep) {
		_ = http.NewResponseController(o.ResponseWriter).SetWriteDeadline(time.Now().Add(o.silence)) // fails only once closed
		n, err := o.ResponseWriter.Write(part)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// HoldAnswer pays for an answer that has left the router, and exists so many times
// over until it is written. A small one is covered by its request.
func (t *Tab) HoldAnswer(size, copies int) error {
	if size*copies <= requestSize/2 {
		return nil
	}
	return AnswerLost(t.Hold(size * copies))
}

// AnswerLost turns a tab's refusal, if there is one, into the error of a call that has run.
func AnswerLost(err error) error {
	refusal := callproto.AsError(err)
	if refusal == nil {
		return nil
	}
	// A gateway does not know whether the call had side effects.
	return &callproto.Error{
		Code: refusal.Code, Message: refusal.Message + "; the call ran, and only its answer is lost", Details: []byte(wire.UnknownOutcome),
	}
}
