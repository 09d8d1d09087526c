//go:build unix

package main

import (
	"context"
	"encoding/json"
	"iter"
	"strings"
	"time"

	"github.com/alknet-go/alknet/client"
)

// Every caller publishes numbered events, and listens to everybody's. A subscription
// may end with an error at any time, but until then it must have no gap.
const (
	eventType  = "soak.tick"
	eventPause = 10 * time.Millisecond
)

type tick struct {
	Number int    `json:"number"`
	Data   string `json:"data"`
}

// publish begins a new topic after each failure, since that event may or may not have gone out.
func (c *caller) publish(ctx context.Context) {
	for ctx.Err() == nil {
		topic := c.nextID()
		for number := 0; c.head.Emit(ctx, eventType, topic, tick{number, filler(topic, number, 64)}) == nil; number++ {
			time.Sleep(eventPause)
		}
		time.Sleep(failurePause)
	}
}

func (c *caller) listen(ctx context.Context) {
	for ctx.Err() == nil {
		id := c.nextID()
		if events, err := c.head.Events(ctx, eventType, ""); err == nil {
			if err := checkEvents(events, func(count int) { c.journal.write(lineHeard, id, count) }); err != nil {
				c.journal.write(lineBroke, id, err)
			}
		}
		time.Sleep(failurePause)
	}
}

// checkEvents returns a breach, or nil if the subscription ended with an error as it must.
func checkEvents(events iter.Seq2[client.Event, error], heard func(count int)) error {
	const batch = 100
	expected, count := map[string]int{}, 0
	for event, err := range events {
		if err != nil {
			return nil //nolint:nilerr // that is the truthful end
		}
		var got tick
		next, known := expected[event.Topic]
		switch {
		case json.Unmarshal(event.Payload, &got) != nil || got.Data != filler(event.Topic, got.Number, 64):
			return breachf(corrupted, "an event of %s changed on its way", event.Topic)
		case !strings.HasPrefix(event.Topic, event.From+"."):
			return breachf(misrouted, "an event of %s came from %s", event.Topic, event.From)
		case known && got.Number < next:
			return breachf(duplicated, "event %d of %s came again in place of %d", got.Number, event.Topic, next)
		case known && got.Number > next:
			return breachf(lost, "event %d of %s came in place of %d", got.Number, event.Topic, next)
		}
		expected[event.Topic] = got.Number + 1
		count++
		if count%batch == 0 {
			heard(batch)
		}
	}
	return breachf(lost, "a subscription to events ended as if it were complete")
}
