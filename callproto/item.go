package callproto

import (
	"context"
	"encoding/base64"
	"encoding/json"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// Item is one piece of a call's streamed input or output. Bytes and a JSON string
// that holds them as base64 are the same item, so either method reads either form.
// An Item owns its memory.
type Item struct{ item wire.Item }

// JSON returns the item as JSON.
func (i Item) JSON() json.RawMessage { return i.item.JSON() }

// MarshalJSON returns the same as JSON.
func (i Item) MarshalJSON() ([]byte, error) { return i.JSON(), nil }

// Bytes returns the bytes that the item stands for. It reports false for an item
// that is not a base64 string.
func (i Item) Bytes() ([]byte, bool) {
	if i.item.Raw {
		return i.item.Data, true
	}
	if !jsonscan.IsString(i.item.Data) {
		return nil, false
	}
	decoded, err := base64.StdEncoding.AppendDecode(nil, jsonscan.Unquote(i.item.Data))
	return decoded, err == nil
}

// NewItem returns the item that sending a value would make: a []byte stays as it
// is, and any other value is marshalled unless it is a json.RawMessage or an Item.
// The Item may share the value's memory.
func NewItem(value any) (Item, error) {
	item, err := itemOf(value, Limits{}.WithDefaults().MaxDepth)
	if err != nil {
		return Item{}, Errorf(CodeInvalidInput, "the value cannot be an item: %w", err)
	}
	return Item{item}, nil
}

func itemOf(value any, maxDepth int) (wire.Item, error) {
	switch value := value.(type) {
	case []byte:
		return wire.Item{Data: value, Raw: true}, nil
	case wire.Item: // only this module can name the type, and it has checked the item
		return value, nil
	case Item:
		if value.item.Raw || value.item.Data != nil {
			return value.item, nil
		}
		return itemOf(nil, maxDepth)
	}
	text, err := wire.Marshal(value, maxDepth)
	return wire.Item{Data: text}, err
}

// kept takes an item out of its frame.
func kept(item wire.Item, f *wire.Frame) arrival {
	return arrival{wire.Item{Data: f.Keep(item.Data), Raw: item.Raw}, f.Size}
}

// receiver reads the items of one direction of a call, and returns their room to
// the sender. One goroutine uses it at a time.
type receiver struct {
	request *PendingRequest
	pace    wire.Pace
	// account, if set, must have room for the window to grow.
	account *wire.Account
	// credit encodes the event that returns room in this direction.
	credit   func(buf, id []byte, note wire.CreditNote) wire.Encoded
	consumed int
}

// next returns an item, io.EOF, errInterrupted or the request's failure.
func (r *receiver) next(ctx context.Context) (Item, error) {
	// An item counts as consumed when its reader comes back for the next.
	if r.consumed >= r.pace.Size/4 {
		r.returnCredit()
	}
	item, err := r.request.next(ctx.Done(), r.returnCredit)
	r.consumed += item.cost
	return Item{item.Item}, err
}

func (r *receiver) returnCredit() {
	if r.consumed > 0 {
		link := r.request.link
		link.SendNow(r.credit(nil, []byte(r.request.id), r.pace.Credit(r.consumed, link.Conn(), r.account)))
		r.consumed = 0
	}
}

// streamPace is for a call with streamed input, whose windows grow to fill a long link.
func (l *Limits) streamPace(size int) wire.Pace {
	return wire.NewPace(size, l.Window, l.MaxCallQueue)
}
