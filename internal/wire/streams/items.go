// Package streams holds what a caller and a handler of streamed input share: typed
// items, and a duplex call as a network connection.
package streams

import (
	"errors"

	"github.com/alknet-go/alknet/callproto"
)

var errNotBytes = errors.New("it is neither bytes nor a base64 string")

// Decode returns an item as a T. Bytes and an Item are passed on without a copy.
func Decode[T any](item callproto.Item, unmarshal func([]byte) (T, error)) (value T, err error) {
	switch target := any(&value).(type) {
	case *callproto.Item:
		*target = item
	case *[]byte:
		data, isBytes := item.Bytes()
		if !isBytes {
			return value, errNotBytes
		}
		*target = data
	default:
		return unmarshal(item.JSON())
	}
	return value, nil
}

// Unchanged is the [callproto.Call.Publish] that interceptors begin with.
func Unchanged(item callproto.Item) (callproto.Item, error) { return item, nil }
