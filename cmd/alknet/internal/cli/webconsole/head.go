package webconsole

import (
	"context"
	"encoding/binary"
	"io"

	"github.com/go-json-experiment/json"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/program/heads"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/transport"
)

// Head is the CLI's way to the head, with its pin and its credential.
type Head struct {
	urls    *heads.List
	dialing transport.DialConfig
}

// Reach checks that a head accepts the login of config.
func Reach(ctx context.Context, config client.Config) (*Head, error) {
	urls, err := heads.Parse(config.URL, config.Signer != nil, config.Logger)
	if err != nil {
		return nil, err
	}
	h := &Head{urls: urls, dialing: transport.DialConfig{Signer: config.Signer, Limits: config.Limits.WithDefaults()}}
	conn, _, err := h.connect(ctx, []byte(`{"type":"__ping","id":"","payload":{}}`))
	if err != nil {
		return nil, err
	}
	_ = conn.Close()
	return h, nil
}

// connect returns a connection that a head has accepted, and the head's first frame.
// A login is not acknowledged, so greeting must be a frame that gets an answer.
func (h *Head) connect(ctx context.Context, greeting []byte) (conn io.ReadWriteCloser, answer []byte, err error) {
	err = h.urls.Connect(ctx, func(ctx context.Context, url string) (err error) {
		if conn, err = transport.Dial(ctx, url, h.dialing); err != nil {
			return err
		}
		if answer, err = h.greet(ctx, conn, greeting); err != nil {
			_ = conn.Close()
		}
		return err
	})
	return conn, answer, err
}

func (h *Head) greet(ctx context.Context, conn io.ReadWriteCloser, greeting []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, h.dialing.Limits.HandshakeTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = writeFrame(conn, greeting) // if the head has hung up, its reason is still there to be read
	answer, err := wire.ReadFrame(conn, h.dialing.Limits.MaxFrame)
	if err != nil {
		return nil, &callproto.Error{Code: callproto.CodeUnavailable, Message: "the head did not answer the login", Retryable: true}
	}
	var refusal envelope[callproto.Error]
	if json.Unmarshal(answer, &refusal) == nil && refusal.Type == "call.error" && refusal.ID == "" {
		return nil, &refusal.Payload
	}
	return answer, nil
}

type envelope[Payload any] struct {
	Type    string  `json:"type"`
	ID      string  `json:"id"`
	Payload Payload `json:"payload"`
}

func writeFrame(w io.Writer, body []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)) //nolint:gosec // at most MaxFrame
	return err
}
