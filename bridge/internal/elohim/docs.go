package elohim

import (
	"cmp"
	"errors"

	"github.com/alknet-go/alknet/registry"
)

// elohim-storage's sync protocol. Changes are Automerge's bytes, passed on unread.

type documentName struct {
	AppID string `json:"app_id"`
	DocID string `json:"doc_id"`
}

type documentHeads struct {
	Heads       []string `json:"heads"`
	ChangeCount uint64   `json:"change_count"`
}

type changesQuery struct {
	documentName
	Heads []string `json:"heads,omitempty" jsonschema:"the heads that the caller has; none fetches the whole document"`
}

type changes struct {
	Changes  []string `json:"changes" jsonschema:"base64"`
	HasMore  bool     `json:"has_more"`
	NewHeads []string `json:"new_heads"`
}

type fetchQuery struct {
	documentName
	Hashes []string `json:"hashes,omitempty"`
}

type fetched struct {
	Changes []namedChange `json:"changes"`
	Missing []string      `json:"missing"`
}

type namedChange struct {
	ID   string `json:"id"`
	Data string `json:"data" jsonschema:"base64"`
}

type announcement struct {
	documentName
	Hash string `json:"hash"`
	Data string `json:"data,omitempty" jsonschema:"the change itself, in base64"`
}

type acknowledgement struct {
	WasNew bool `json:"was_new"`
}

type listQuery struct {
	AppID  string `json:"app_id"`
	Prefix string `json:"prefix,omitempty"`
	Offset uint32 `json:"offset,omitempty"`
	Limit  uint32 `json:"limit,omitempty" jsonschema:"1000 unless given"`
}

type documentList struct {
	Documents []document `json:"documents"`
	Total     uint64     `json:"total"`
	HasMore   bool       `json:"has_more"`
}

type document struct {
	DocID       string   `json:"doc_id"`
	DocType     string   `json:"doc_type"`
	ChangeCount uint64   `json:"change_count"`
	Modified    uint64   `json:"modified" jsonschema:"Unix milliseconds"`
	Heads       []string `json:"heads"`
}

func (b *bridge) registerDocs(into *registry.Registry) error {
	return errors.Join(
		expose(b, into, b.Spec("/docs/heads", registry.Query, "Read a document's current heads"), getHeads),
		expose(b, into, b.Spec("/docs/changes", registry.Query, "Fetch a document's changes after the given heads"), syncChanges),
		expose(b, into, b.Spec("/docs/fetch", registry.Query, "Fetch a document's changes by hash"), getChanges),
		expose(b, into, b.Spec("/docs/announce", registry.Mutation, "Announce a change, with or without its data"), announceChange),
		expose(b, into, b.Spec("/docs/list", registry.Query, "List an app's documents"), listDocuments),
	)
}

// about begins a reply of so many fields, whose first two must repeat the request's.
func (n documentName) about(r *reader, fields uint32) {
	r.fields(fields)
	r.check(documentName{r.text(), r.text()} == n, "the reply is about another document")
}

func getHeads(name documentName) (exchange[documentHeads], error) {
	return exchange[documentHeads]{docsProtocol, "GetHeads", []any{name.AppID, name.DocID}, "Heads", func(r *reader) documentHeads {
		name.about(r, 4)
		return documentHeads{list(r, r.text), r.uint()}
	}}, nil
}

func syncChanges(query changesQuery) (exchange[changes], error) {
	fields := []any{query.AppID, query.DocID, texts(query.Heads), nil} // the last is a Bloom filter that Elohim ignores
	return exchange[changes]{docsProtocol, "SyncChanges", fields, "Changes", func(r *reader) changes {
		query.about(r, 5)
		return changes{list(r, r.base64), r.bool(), list(r, r.text)}
	}}, nil
}

func getChanges(query fetchQuery) (exchange[fetched], error) {
	fields := []any{query.AppID, query.DocID, texts(query.Hashes)}
	return exchange[fetched]{docsProtocol, "GetChanges", fields, "RequestedChanges", func(r *reader) fetched {
		query.about(r, 4)
		found := list(r, func() namedChange {
			r.fields(2)
			return namedChange{r.text(), r.base64()}
		})
		return fetched{found, list(r, r.text)}
	}}, nil
}

func announceChange(change announcement) (_ exchange[acknowledgement], err error) {
	var data any
	if change.Data != "" {
		data, err = decodeData(change.Data)
	}
	fields := []any{change.AppID, change.DocID, change.Hash, data}
	return exchange[acknowledgement]{docsProtocol, "AnnounceChange", fields, "ChangeAck", func(r *reader) acknowledgement {
		change.about(r, 3)
		return acknowledgement{r.bool()}
	}}, err
}

func listDocuments(query listQuery) (exchange[documentList], error) {
	var prefix any
	if query.Prefix != "" {
		prefix = query.Prefix
	}
	fields := []any{query.AppID, prefix, int64(query.Offset), int64(cmp.Or(query.Limit, 1000))}
	return exchange[documentList]{docsProtocol, "ListDocuments", fields, "DocumentList", func(r *reader) documentList {
		r.fields(4)
		r.check(r.text() == query.AppID, "the reply is about another app")
		documents := list(r, func() document {
			r.fields(5)
			return document{r.text(), r.text(), r.uint(), r.uint(), list(r, r.text)}
		})
		return documentList{documents, r.uint(), r.bool()}
	}}, nil
}

// answerDocs tells elohim-storage, which asks each minute, that we hold nothing.
func answerDocs(r *reader) ([]byte, error) {
	if r.variant() == "ListDocuments" {
		r.fields(4)
		if app := r.text(); r.err == nil {
			return encodeFrame("DocumentList", app, []any{}, int64(0), false)
		}
	}
	return encodeFrame("Error", "this peer is a bridge and keeps no documents")
}
