package elohim

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/registry"
)

// elohim-node's sync protocol: a numbered feed of events, and documents.

const eventsPerPage = 1000

var eventKinds = []string{"Local", "New", "Backfill", "Outlier"}

type event struct {
	Position   uint64 `json:"position"`
	DocID      string `json:"doc_id"`
	ChangeHash string `json:"change_hash"`
	Kind       string `json:"kind" jsonschema:"Local, New, Backfill or Outlier"`
	Timestamp  uint64 `json:"timestamp" jsonschema:"Unix milliseconds"`
}

type feedQuery struct {
	Since uint64 `json:"since,omitempty" jsonschema:"the last position that the caller has seen"`
	Once  bool   `json:"once,omitempty" jsonschema:"end at the newest event instead of waiting for more"`
}

type feedItem struct {
	event
	Missed uint64 `json:"missed,omitzero" jsonschema:"how many events before this one the peer no longer has"`
}

type page struct {
	events []event
	more   bool
}

type docQuery struct {
	DocID string   `json:"doc_id"`
	Heads []string `json:"heads,omitempty" jsonschema:"the heads that the caller has; none fetches the whole document"`
}

type docChanges struct {
	Changes []string `json:"changes" jsonschema:"base64"`
}

func (b *bridge) registerFeed(into *registry.Registry) error {
	return errors.Join(
		registry.RegisterStream(into, b.Spec("/sync/events", registry.Subscription, "Follow the events after a position"), b.follow),
		expose(b, into, b.Spec("/sync/doc", registry.Query, "Fetch a document's changes after the given heads"), requestDoc),
		expose(b, into, b.Spec("/sync/announce", registry.Mutation, "Announce an event"), announceEvent),
	)
}

// follow polls, since the protocol has no push. It asks for a page only when the
// caller has taken the last one.
func (b *bridge) follow(ctx context.Context, query feedQuery) iter.Seq2[feedItem, error] {
	return func(yield func(feedItem, error) bool) {
		for position := query.Since; ; {
			bounded, cancel := context.WithTimeout(ctx, b.CallTimeout())
			next, err := requestPage(position).run(bounded, b.remote)
			cancel()
			if err != nil {
				yield(feedItem{}, err)
				return
			}
			for _, item := range next.events {
				if !yield(feedItem{item, item.Position - position - 1}, nil) {
					return
				}
				position = item.Position
			}
			switch {
			case next.more && len(next.events) > 0:
			case query.Once:
				return
			case !node.Sleep(ctx, b.Poll.Duration):
				yield(feedItem{}, ctx.Err())
				return
			}
		}
	}
}

func requestPage(since uint64) exchange[page] {
	return exchange[page]{feedProtocol, "SyncRequest", []any{since, int64(eventsPerPage)}, "SyncResponse", func(r *reader) page {
		return readPage(r, since)
	}}
}

func readPage(r *reader, since uint64) page {
	r.fields(2)
	events := list(r, func() event {
		r.fields(5)
		next := event{r.uint(), r.text(), r.text(), r.text(), r.uint()}
		r.check(next.Position > since, "the positions of its events do not rise")
		since = next.Position
		return next
	})
	return page{events, r.bool()}
}

func requestDoc(query docQuery) (exchange[docChanges], error) {
	return exchange[docChanges]{feedProtocol, "DocRequest", []any{query.DocID, texts(query.Heads)}, "DocResponse", func(r *reader) docChanges {
		r.fields(2)
		r.check(r.text() == query.DocID, "the reply is about another document")
		return docChanges{list(r, r.base64)}
	}}, nil
}

func announceEvent(e event) (_ exchange[struct{}], err error) {
	if !slices.Contains(eventKinds, e.Kind) {
		err = fmt.Errorf("kind %.40q must be one of %q", e.Kind, eventKinds)
	}
	fields := []any{[]any{e.Position, e.DocID, e.ChangeHash, e.Kind, e.Timestamp}}
	return exchange[struct{}]{feedProtocol, "Announce", fields, "SyncResponse", func(r *reader) struct{} {
		readPage(r, 0)
		return struct{}{}
	}}, err
}

// answerFeed answers elohim-node as a peer with no events and no documents would.
func answerFeed(r *reader) ([]byte, error) {
	if r.variant() == "DocRequest" {
		r.fields(2)
		if id := r.text(); r.err == nil {
			return encodeFrame("DocResponse", id, []any{})
		}
	}
	if r.err != nil {
		return nil, r.err
	}
	return encodeFrame("SyncResponse", []any{}, false)
}
