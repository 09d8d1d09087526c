package core

import (
	"io"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/testkit/relay"
)

var probingSchemes = []string{"ws", "wss", "ssh", "quic", "wt"}

// Long enough that a busy machine does not look like a frozen peer.
var shortLimits = callproto.Limits{PingInterval: 300 * time.Millisecond, SilenceTimeout: 2 * time.Second, HandshakeTimeout: patience}

func withShortLimits(c *ServerConfig) { c.Limits = shortLimits }

// concurrently is each for tests that mostly wait, and so need no core apiece.
func concurrently(t *testing.T, schemes []string, test func(t *testing.T, scheme string)) {
	t.Helper()
	t.Parallel()
	done := make(chan struct{})
	for _, scheme := range schemes {
		go func() {
			defer func() { done <- struct{}{} }()
			t.Run(scheme, func(t *testing.T) { test(t, scheme) })
		}()
	}
	for range schemes {
		<-done
	}
}

func TestKeepaliveKeepsTheIdleAndDropsTheFrozen(t *testing.T) {
	concurrently(t, probingSchemes, func(t *testing.T, scheme string) {
		f := start(t, withShortLimits)
		link := relay.Start(t, f.Addr())
		u := f.url(scheme)
		u.Host = link.Addr()
		near, far := f.connect(u, DialConfig{Limits: shortLimits})
		drain(near.Stream)
		ended := drain(far.Stream)
		select {
		case err := <-ended:
			t.Fatalf("an idle peer was dropped: %v", err)
		case <-time.After(shortLimits.SilenceTimeout * 3 / 2):
		}
		link.Freeze()
		must(far.Stream.Write(frame("a call that is never answered")))
		if receive(t, ended) == nil {
			t.Fatal("a frozen peer looked like a clean end")
		}
	})
}

func TestSlowLinkIsNotDead(t *testing.T) {
	const rate = 256 << 10
	concurrently(t, append([]string{"tcp"}, probingSchemes...), func(t *testing.T, scheme string) {
		f := start(t, withShortLimits)
		link := relay.Start(t, f.Addr())
		u := f.url(scheme)
		u.Host = link.Addr()
		near, far := f.connect(u, DialConfig{Limits: shortLimits})
		link.Throttle(rate)
		answer := inBackground(func() error {
			_, err := io.ReadFull(far.Stream, make([]byte, 4))
			return err
		})
		carry(t, far.Stream, near.Stream, make([]byte, rate*3*shortLimits.SilenceTimeout/time.Second/2))
		must(near.Stream.Write([]byte("done")))
		if err := receive(t, answer); err != nil {
			t.Fatal(err)
		}
	})
}

func TestPausedReaderIsNotDead(t *testing.T) {
	concurrently(t, allSchemes, func(t *testing.T, scheme string) {
		const size = 12 << 20 // more than the buffers on the way
		f := start(t, withShortLimits)
		near, far := f.connect(f.url(scheme), DialConfig{Limits: shortLimits})
		ended := drain(far.Stream)
		written := inBackground(func() error {
			_, err := far.Stream.Write(zeros[:size])
			return err
		})
		select {
		case err := <-ended:
			t.Fatalf("a peer that paused was dropped: %v", err)
		case <-time.After(shortLimits.SilenceTimeout * 3 / 2):
		}
		must(io.CopyN(io.Discard, near.Stream, size))
		if err := receive(t, written); err != nil {
			t.Fatal(err)
		}
	})
}

func TestDefaultKeepalivesActWithinThirtySeconds(t *testing.T) {
	limits := callproto.Limits{}.WithDefaults()
	tcp, quic := tcpKeepAlive(limits), quicConfig(limits)
	if total := tcp.Idle + time.Duration(tcp.Count)*tcp.Interval; total >= 30*time.Second {
		t.Errorf("TCP takes %v", total)
	}
	if total := quic.KeepAlivePeriod + quic.MaxIdleTimeout; total >= 30*time.Second {
		t.Errorf("QUIC takes %v", total)
	}
}

func watchedUnder(stream io.Reader) *watchedConn {
	if ws, ok := stream.(*wsStream); ok {
		return ws.watched
	}
	return stream.(*sshStream).conn.(*watchedConn)
}

func withoutTimedProbes(c *ServerConfig) {
	c.Limits.PingInterval, c.Limits.SilenceTimeout = time.Hour, 2*time.Hour
}

func TestAFrozenPeerEarnsNoTimeFromAllThatItIsSent(t *testing.T) {
	concurrently(t, []string{"ws", "wss", "ssh"}, func(t *testing.T, scheme string) {
		f := start(t, withoutTimedProbes)
		link := relay.Start(t, f.Addr())
		u := f.url(scheme)
		u.Host = link.Addr()
		_, far := f.connect(u, DialConfig{})
		watched := watchedUnder(far.Stream)
		link.Freeze()
		must(far.Stream.Write(zeros[:probeSpacing+maxMessage]))
		eventually(t, "a probe", func() bool { return watched.lastProbe.Load() > 0 })
		earned := watched.backlog()
		must(far.Stream.Write(zeros[:probeSpacing]))
		if now := watched.backlog(); now != earned || earned > probeSpacing+2*maxMessage {
			t.Errorf("the peer earned time for %d bytes, and then for %d", earned, now)
		}
	})
}

func TestAPeerThatPingsIsSparedTheProbesAmidWrites(t *testing.T) {
	concurrently(t, []string{"ws", "ssh"}, func(t *testing.T, scheme string) {
		f := start(t, withoutTimedProbes)
		near, far := f.connect(f.url(scheme), DialConfig{})
		for _, end := range []*pipe.Conn{near, far.Conn} {
			defer callproto.NewPeer(end, callproto.PeerConfig{}).Close()
		}
		eventually(t, "the probes to stop", func() bool { return watchedUnder(far.Stream).probe.Load() == nil })
	})
}

func TestOnlyWhatLiesBeforeTheOldestProbeIsBacklog(t *testing.T) {
	var c watchedConn
	want := func(backlog uint64) {
		t.Helper()
		if got := c.backlog(); got != backlog {
			t.Errorf("the backlog is %d, want %d", got, backlog)
		}
	}
	c.written.Add(100)
	want(100)
	first := c.sendingProbe()
	c.written.Add(20)
	c.sendingProbe()
	c.written.Add(3)
	third := c.sendingProbe()
	c.written.Add(7)
	want(100)
	c.confirm(first)
	want(20)
	c.confirm(third)
	want(7)
	c.confirm(first)
	c.confirm(1 << 40)
	want(0)
}
