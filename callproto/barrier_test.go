package callproto_test

import (
	"net"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

// Over a slow link, the next Listen's ping leaves before the last one's answer is back.
func TestListenReturnsWithItsOwnPongThoughNewerPingsAreOut(t *testing.T) {
	near, far := net.Pipe()
	peer := callproto.NewPeer(near, callproto.PeerConfig{})
	defer peer.Close()
	defer far.Close()
	nextPing := func() string {
		for {
			frame, err := callproto.ReadFrame(far)
			testkit.Must(t, err)
			if frame.Type == "__ping" {
				return frame.ID
			}
		}
	}
	pong := func(id string) {
		testkit.Must(t, callproto.WriteFrame(far, callproto.EventEnvelope{Type: "__pong", ID: id}))
	}
	returned := make(chan int, 8)
	listen := func(n int) (ping string) {
		go func() {
			if _, err := peer.Listen(t.Context(), "/head/events/subscribe", nil); err == nil {
				returned <- n
			}
		}()
		return nextPing()
	}
	pong(nextPing())
	pong("1000") // no such ping was sent; once this is read, the first pong has been handled

	ping := listen(0)
	for n := range 5 {
		newer := listen(n + 1)
		pong(ping)
		testkit.Eventually(t, "a Listen to return", func() bool { return len(returned) > 0 })
		if got := <-returned; got != n {
			t.Fatalf("the answer to ping %d let Listen %d return", n, got)
		}
		ping = newer
	}
	pong(listen(6)) // an answer also stands for the pings before it
	testkit.Eventually(t, "the last two to return", func() bool { return len(returned) == 2 })
}
