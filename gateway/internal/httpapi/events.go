package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"time"

	"github.com/alknet-go/alknet/gateway/internal/core"
)

const (
	// statusWait is how long the status is held back, so that a refusal gets its own.
	statusWait = time.Second
	// heartbeat keeps proxies from closing a quiet stream.
	heartbeat = 15 * time.Second
	// itemsAhead is how many items may wait while one is written, to share a flush.
	itemsAhead = 1
)

type event struct {
	item json.RawMessage
	err  error
}

// streamEvents writes each item as it comes. While a write blocks, no item is
// taken, which holds the worker back. abort must end items. step waits for a turn to write.
func streamEvents(w http.ResponseWriter, items iter.Seq2[json.RawMessage, error], abort context.CancelFunc, step func() (end func())) error {
	events := make(chan event, itemsAhead)
	go func() {
		defer close(events)
		for item, err := range items {
			events <- event{item, err}
		}
	}()
	defer func() {
		abort()
		for range events { // lets the goroutine end
		}
	}()

	quiet := time.NewTimer(statusWait)
	defer quiet.Stop()
	var text []byte
	for started, ended := false, false; !ended; started = true {
		select {
		case <-quiet.C:
			text = append(text[:0], ":\n\n"...)
		case next, more := <-events:
			if next.err != nil && !started {
				return next.err
			}
			ended = !more || next.err != nil
			text = appendEvent(text[:0], next, more)
		}
		if !started {
			w.Header().Set("Content-Type", core.EventStream)
			w.Header().Set("X-Accel-Buffering", "no")
		}
		endStep := step()
		sent := send(w, text, len(events) == 0)
		endStep()
		if !sent {
			break
		}
		quiet.Reset(heartbeat)
	}
	return nil
}

// paidFor ends a stream with an error if its tab has no room for the largest item so far.
func paidFor(items iter.Seq2[json.RawMessage, error], tab *core.Tab) iter.Seq2[json.RawMessage, error] {
	const copies = itemsAhead + 4 // also the one being written, its text, and two that are being received
	return func(yield func(json.RawMessage, error) bool) {
		largest := 4 << 10 // smaller ones are covered by the request
		for item, err := range items {
			if len(item) > largest {
				err = core.AnswerLost(tab.Hold(copies * (len(item) - largest)))
				largest = len(item)
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}
}

func send(w http.ResponseWriter, text []byte, flush bool) bool {
	_, err := w.Write(text)
	return err == nil && (!flush || http.NewResponseController(w).Flush() == nil)
}

func appendEvent(text []byte, next event, more bool) []byte {
	data := []byte(next.item)
	switch {
	case !more:
		text, data = append(text, "event: completed\n"...), []byte("{}")
	case next.err != nil:
		text, data = append(text, "event: error\n"...), core.ErrorJSON(next.err)
	}
	text = append(text, "data: "...)
	start := len(text)
	text = append(text, data...)
	// In JSON a line break can only be white space. Here it would end the event.
	for _, lineBreak := range []byte("\r\n") {
		rest := text[start:]
		for i := bytes.IndexByte(rest, lineBreak); i >= 0; i = bytes.IndexByte(rest, lineBreak) {
			rest[i], rest = ' ', rest[i+1:]
		}
	}
	return append(text, "\n\n"...)
}
