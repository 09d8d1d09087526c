package core_test

import (
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/router/internal/core"
)

// subscribeOften makes so many subscriptions as the greedy identity. Each filter may use its number.
func subscribeOften(r *rig, count int, filter string) (peers []*raw) {
	const each = 4000
	for i := range count {
		if i%each == 0 {
			peers = append(peers, r.raw(greedy, alknet))
		}
		peers[i/each].request(fmt.Sprint(i), "/head/events/subscribe", fmt.Sprintf(filter, i))
	}
	for _, p := range peers {
		p.wantNothing()
	}
	return peers
}

func TestEachWayOfIndexingASubscriptionGetsEachEventOnce(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	var subscribers []*raw
	for _, globs := range [][2]string{{"tick", `\\*`}, {"tick", "*"}, {"t*", `\\*`}, {"*", "*"}, {"*", "*"}, {"{tick,t*}", "?"}} {
		subscribers = append(subscribers, listen(r, admin, `{"type":"`+globs[0]+`","topic":"`+globs[1]+`"}`))
	}
	plainNames, other := listen(r, admin, `{"type":"tick","topic":"a"}`), listen(r, admin, `{"type":"tock"}`)
	sender := r.raw(admin, alknet)
	sender.call("/head/events/publish", `{"type":"tick","topic":"*"}`).wantOutput("{}")
	for _, p := range subscribers {
		p.next().wantOutput("")
		p.wantNothing()
	}
	sender.call("/head/events/publish", `{"type":"tick","topic":"a"}`).wantOutput("{}")
	plainNames.next().wantOutput("")
	plainNames.wantNothing()
	other.wantNothing()
}

func TestManySubscriptionsOfOneIdentityGetEveryEventInOrder(t *testing.T) {
	const subscriptions, events = 40, 50
	r := newRig(t, callproto.Limits{})
	subscriber, sender := subscribeOften(r, subscriptions, `{"type":"{tick,%d}"}`)[0], r.raw(admin, alknet)
	for n := range events {
		sender.send(fmt.Sprintf(`{"type":"tick","id":"","payload":%d}`, n))
	}
	received := map[string]int{}
	for range subscriptions * events {
		f := subscriber.next()
		f.wantOutput(fmt.Sprintf(`{"type":"tick","topic":"","from":"admin","payload":%d}`, received[f.id]))
		received[f.id]++
	}
	subscriber.wantNothing()
}

func TestEventsThatOutrunManySubscriptionsEndThemInTruth(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxCallQueue: 8 << 10})
	subscribeOften(r, 2000, `{"type":"*%d*"}`)
	subscriber, bystander := listen(r, greedy, `{"type":"tick"}`), listen(r, admin, `{"type":"last"}`)
	const events = 2000
	for n := range events {
		r.Deliver(discovery.Event{Type: "tick", Payload: fmt.Append(nil, n)})
	}
	r.Deliver(discovery.Event{Type: "last"})
	bystander.next().wantOutput("")
	for n := range events {
		f := subscriber.next()
		if f.output == "" {
			f.wantError("SLOW_CONSUMER")
			return
		}
		f.wantOutput(fmt.Sprintf(`{"type":"tick","topic":"","from":"","payload":%d}`, n))
	}
}

// BenchmarkEvents shows what one identity's subscriptions cost a publisher, and what they cost to end.
func BenchmarkEvents(b *testing.B) {
	for _, count := range []int{3200, 32000} {
		for name, filter := range map[string]string{"names": `{"type":"t%d"}`, "globs": `{"type":"*%d*"}`} {
			b.Run(fmt.Sprint("publish-beside-", name, "/", count), func(b *testing.B) {
				r := newRig(b, callproto.Limits{})
				subscribeOften(r, count, filter)
				for b.Loop() {
					r.Deliver(discovery.Event{Type: "tick"})
				}
			})
		}
		b.Run(fmt.Sprint("close/", count), func(b *testing.B) {
			r := newRig(b, callproto.Limits{})
			for b.Loop() {
				b.StopTimer()
				peers := subscribeOften(r, count, `{"type":"*%d*"}`)
				b.StartTimer()
				for _, p := range peers {
					p.session.Close(nil)
				}
				r.await("the subscriptions to end", func(s core.Stats) bool { return s.InFlight == 0 })
			}
		})
	}
}
