package core

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire"
)

const (
	prefixSize     = 4
	authFrameShape = `{"type":"auth","id":"","payload":"TOKEN"}`
	// lingerTimeout is how long a peer gets to take a last frame and close.
	lingerTimeout = time.Second
)

type envelope[Payload any] struct {
	Type    string  `json:"type"`
	ID      string  `json:"id"`
	Payload Payload `json:"payload"`
}

func writeFrame[Payload any](w io.Writer, eventType string, payload Payload) error {
	body, err := json.Marshal(envelope[Payload]{Type: eventType, Payload: payload}, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	_, err = w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)) //nolint:gosec // a token or a message
	return err
}

// readAuthFrame returns the token in a stream's first frame, and reads no
// further. A *callproto.Error is for the peer, and quotes nothing that it sent;
// any other error means that the peer has gone.
func readAuthFrame(r io.Reader, limits callproto.Limits) (string, error) {
	body, err := wire.ReadFrame(r, limits.MaxAuthFrame)
	long, tooLong := errors.AsType[*wire.TooLongError](err)
	short, cutShort := errors.AsType[*wire.CutShortError](err)
	switch {
	case tooLong && long.Unprefixed:
		return "", callproto.Errorf(callproto.CodeInvalidInput,
			"the first frame has no length: put its size before the JSON, as four big-endian bytes")
	case tooLong:
		return "", callproto.Errorf(callproto.CodeTooLarge,
			"the first frame is too long: the limit before authentication is %d bytes; begin with %s", limits.MaxAuthFrame, authFrameShape)
	case cutShort && short.Size > 0:
		return "", callproto.Errorf(callproto.CodeInvalidInput, "the first frame ended after %d of its %d bytes", short.Got, short.Size)
	case err != nil:
		return "", err
	}
	return parseAuthFrame(body)
}

func parseAuthFrame(body []byte) (string, error) {
	if len(body) == 0 {
		return "", callproto.Errorf(callproto.CodeInvalidInput, "the first frame is empty: begin with %s", authFrameShape)
	}
	var frame envelope[any]
	if json.Unmarshal(body, &frame) != nil {
		return "", callproto.Errorf(callproto.CodeInvalidInput, "the first frame is not a JSON envelope: begin with %s", authFrameShape)
	}
	token, _ := frame.Payload.(string)
	if frame.Type != "auth" || token == "" {
		return "", callproto.Errorf(callproto.CodeUnauthenticated, "no credential was given: begin with %s", authFrameShape)
	}
	return token, nil
}

// TurnAway tells the peer why, and closes conn once the peer has had the chance
// to read it. Closing a socket with input unread resets it, and closing a QUIC
// connection drops what is undelivered: either would lose the reason. It may
// block for a second.
func TurnAway(conn *pipe.Conn, reason *callproto.Error) {
	ctx, cancel := context.WithTimeout(context.Background(), lingerTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if writeFrame(conn.Stream, "call.error", reason) != nil {
		return
	}
	if half, ok := conn.Stream.(pipe.CloseWriter); ok {
		_ = half.CloseWrite()
	}
	_, _ = io.Copy(io.Discard, conn.Stream)
	for conn.Mux != nil {
		if _, err := conn.Mux.AcceptStream(ctx); err != nil {
			return
		}
	}
}
