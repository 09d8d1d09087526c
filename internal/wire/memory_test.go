package wire

import (
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/alknet-go/alknet/internal/pipe"
)

func TestAFrameInPiecesNeverWaitsForRoomHalfWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 64 << 20
		budget := NewBudget(limit)
		near, far := net.Pipe()
		conn, got := start(near, Config{MaxFrame: limit, PauseAt: 1 << 20, Account: &Account{Budget: budget}})
		huge, between := event(`"`+strings.Repeat("x", HugeFrame)+`"`), event(`"`+strings.Repeat("y", 1<<20)+`"`)
		_, _ = far.Write(piece(huge[:100])) // what is lost shows below
		synctest.Wait()
		other := Meter{Account: &Account{Budget: budget}}
		other.Charge(budget.Free())
		_, _ = far.Write(between)
		for part := range slices.Chunk(huge[100:], pieceBytes) {
			_, _ = far.Write(piece(part))
		}
		synctest.Wait()
		_ = far.Close()
		<-conn.Done()
		if len(got.payloads) != 2 || budget.Used() != other.Used() {
			t.Errorf("got %d frames and %v, and %d bytes are still paid for", len(got.payloads), <-got.cause, budget.Used()-other.Used())
		}
	})
}

func TestAReceiverWaitsForRoomWithLittleOfAHugeFrame(t *testing.T) {
	link, far, payers := sending(t, FeaturePieces)
	deliverHuge(link, "A", Delivery{Payer: payers[0]})
	if first, err := ReadFrame(far, 1<<30); !isPiece(first) || len(first) > freeRead {
		t.Errorf("the first piece has %d bytes, %v", len(first), err)
	}
}

// passer sends a frame on a link for each that it gets.
type passer struct {
	recorder
	to *Link
}

func (p *passer) HandleFrame(_ *Link, _ *Frame, b *Batch) { p.to.Send(b, Signal("e", NoID)) }

func TestALinkDoesNotKeepItsLastSenderInMemory(t *testing.T) {
	near, _ := socketPair(t)
	receiver := NewConn(&pipe.Conn{Transport: "tcp", Stream: near, Socket: near}, Config{}, nil)
	sender := NewConn(pipeOf(event("1")), Config{MaxFrame: 1 << 10, MaxDepth: 8}, &passer{recorder{cause: make(chan error, 1)}, receiver.Primary()})
	sender.Start()
	<-sender.Done()
	gone := weak.Make(sender)
	for deadline := time.Now().Add(20 * time.Second); gone.Value() != nil; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("a connection that has ended is still in memory")
		}
	}
	runtime.KeepAlive(receiver)
}
