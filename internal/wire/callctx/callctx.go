// Package callctx holds what a Peer, which knows nothing of identities or specs,
// tells a registry.
package callctx

import (
	"context"
	"errors"
)

// ErrOfACall is among the causes of a retryable error that a call returned. Its
// Retryable speaks of that call, not of a handler that passes it on.
var ErrOfACall = errors.New("returned by a call")

// CallerKey finds the caller: a string of JSON as it came off the wire, or an
// acl.Identity for a call made in process.
type CallerKey struct{}

// InputKey finds a call's streamed input, a callproto.Input.
type InputKey struct{}

// RoomKey finds a call's AwaitRoom.
type RoomKey struct{}

// AwaitRoom waits until an answer can be yielded without a wait for the caller,
// which nothing could interrupt. It reports false if ctx ends or ended is closed first.
type AwaitRoom func(ctx context.Context, ended <-chan struct{}, data []byte) bool
