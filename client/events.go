package client

import (
	"context"
	"encoding/json"
	"iter"
)

// Event is a one-way message, passed on by the head and never stored.
type Event struct {
	Type string `json:"type"`
	// Topic is empty for a broadcast.
	Topic   string          `json:"topic"`
	Payload json.RawMessage `json:"payload"`
	// From is the identity that sent it, as the head verified.
	From string `json:"from"`
}

// Emit sends an event to those who are subscribed now. It returns once the head
// has accepted it.
func (c *Client) Emit(ctx context.Context, eventType, topic string, payload any) error {
	_, err := Call[json.RawMessage](ctx, c, "/head/events/publish", map[string]any{
		"type": eventType, "topic": topic, "payload": payload,
	})
	return err
}

// Events subscribes to the events that match two globs; an empty topic matches
// all. No event sent after it returns is missed: the sequence ends with an error
// instead, as when the connection is lost. Range over it once, or end ctx.
func (c *Client) Events(ctx context.Context, eventType, topic string) (iter.Seq2[Event, error], error) {
	const path = "/head/events/subscribe"
	input := map[string]string{"type": eventType}
	if topic != "" {
		input["topic"] = topic
	}
	listen := c.listen
	if len(c.interceptors) > 0 {
		listen = c.interceptedListen
	}
	items, err := listen(ctx, path, input)
	if err != nil {
		return nil, err
	}
	return decodeEach[Event](path, items), nil
}

func (c *Client) listen(ctx context.Context, path string, input any) (rawAnswers, error) {
	peer, err := c.currentPeer()
	if err != nil {
		return nil, err
	}
	return peer.Listen(ctx, path, input)
}
