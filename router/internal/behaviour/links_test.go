//go:build unix

package behaviour

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
)

// Long enough that a busy machine does not look like a frozen peer.
var impatient = callproto.Limits{PingInterval: 500 * time.Millisecond, SilenceTimeout: 3 * time.Second, CallTimeout: time.Hour}

func TestDroppedPipe(t *testing.T) {
	t.Parallel()
	concurrently(t, transports, func(t *testing.T, r row) {
		if r == stdio {
			f := startWithChild(t, impatient)
			pair := pairWith(f.config(f.url("unix")))
			pair.DropWorker = func() { f.signalChild(syscall.SIGKILL) }
			RunDrops(t, pair)
			return
		}
		f := start(t, head.Config{Limits: impatient})
		caller, callerLink := f.relayed(t, r.scheme)
		worker, workerLink := f.relayed(t, r.scheme)
		pair := f.pair(t, caller, worker)
		pair.DropCallers, pair.DropWorker = callerLink.Drop, workerLink.Drop
		RunDrops(t, pair)
	})
}

// The link stays frozen, so each side has to notice for itself.
func TestFrozenLinkIsNoticedOnBothSides(t *testing.T) {
	t.Parallel()
	concurrently(t, dialled, func(t *testing.T, r row) {
		f := start(t, head.Config{Limits: impatient})
		direct := f.url(r.scheme)
		relayed, link := f.relayed(t, r.scheme)
		witness := newSession(t, f.pair(t, direct, direct))
		frozen := newSession(t, pairWith(f.config(relayed)))
		witness.tag = frozen.tag
		ended := frozen.hang(frozen.ctx)
		link.Freeze()
		frozen.wantCode(<-ended, callproto.CodeUnavailable)
		witness.awaitRunning(0)
	})
}

func TestFrozenChildIsReplaced(t *testing.T) {
	t.Parallel()
	f := startWithChild(t, impatient)
	newSession(t, pairWith(f.config(f.url("unix")))).survive(func() { f.signalChild(syscall.SIGSTOP) })
}

// Each direction in turn carries one frame for longer than the silence timeout.
func TestSlowBusyLinkIsNotDead(t *testing.T) {
	t.Parallel()
	const rate = 128 << 10
	concurrently(t, dialled, func(t *testing.T, r row) {
		f := start(t, head.Config{Limits: impatient})
		slow, link := f.relayed(t, r.scheme)
		s := newSession(t, f.pair(t, slow, f.url("unix")))
		link.Throttle(rate)
		s.mirror(rate * int(impatient.SilenceTimeout/time.Second+1))
	})
}

// The transfer would take a minute on this link, and the small call is sent when
// it is already queued.
func TestSmallCallsOvertakeALargeTransfer(t *testing.T) {
	t.Parallel()
	const rate = 64 << 10
	withStreams := slices.DeleteFunc(slices.Clone(dialled), func(r row) bool { return !r.streams })
	concurrently(t, withStreams, func(t *testing.T, r row) {
		for _, slowSide := range []string{"caller", "worker"} {
			t.Run("slow "+slowSide, func(t *testing.T) {
				f := start(t, head.Config{Limits: callproto.Limits{CallTimeout: time.Hour}})
				caller, link := f.relayed(t, r.scheme)
				worker := f.url("unix")
				if slowSide == "worker" {
					caller, worker = worker, caller
				}
				s := newSession(t, f.pair(t, caller, worker))
				link.Throttle(rate)
				before := link.Forwarded()
				large := inBackground(func() error {
					_, err := client.Call[string](s.ctx, s.caller, s.path("mirror"), filler(60*rate))
					return err
				})
				testkit.Eventually(t, "the transfer to begin", func() bool { return link.Forwarded()-before > rate/2 })
				s.call()
				if forwarded := link.Forwarded() - before; forwarded >= 60*rate || len(large) > 0 {
					t.Fatalf("the small call waited for %d bytes", forwarded)
				}
			})
		}
	})
}
