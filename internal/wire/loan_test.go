//go:build unix

package wire

import (
	"bytes"
	"net"
	"testing"

	"github.com/alknet-go/alknet/internal/pipe"
)

// onSocket returns an idle link whose kernel takes about so many bytes until the test reads them.
func onSocket(t *testing.T, room int) (link *Link, far net.Conn, payer *Meter) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	far, err = listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	_ = near.(*net.TCPConn).SetWriteBuffer(room)
	socket, budget := pipe.NewSocket(near), NewBudget(1<<40)
	// It is not started, so no ping makes the link busy.
	conn := NewConn(&pipe.Conn{Transport: "tcp", Stream: socket, Socket: socket}, Config{}, &recorder{cause: make(chan error, 1)})
	t.Cleanup(func() {
		_ = far.Close()
		_ = near.Close()
	})
	return conn.Primary(), far, &Meter{Account: &Account{Budget: budget}}
}

func lend(t *testing.T, link *Link, body []byte, payer *Meter) *Batch {
	b := &Batch{lent: body}
	link.Deliver(b, Encoded{Head: []byte("head"), Body: body, Tail: "tail"}, Delivery{Payer: payer})
	if b.loan == nil {
		t.Fatal("an idle link copied a large frame")
	}
	return b
}

func TestALentFrameArrivesWholeAndFirstHoweverMuchTheSocketTakes(t *testing.T) {
	for size, room := range map[int]int{smallestLoan: 1 << 20, 3 << 20: 64 << 10} {
		link, far, payer := onSocket(t, room)
		body := bytes.Clone(hugeBody[:size])
		b := lend(t, link, body, payer)
		link.Deliver(nil, Encoded{Head: []byte("next")}, Delivery{Payer: payer})
		b.settle()
		clear(body) // its owner may use it again
		for _, want := range []string{"head" + string(hugeBody[:size]) + "tail", "next"} {
			if got, err := ReadFrame(far, HugeFrame); string(got) != want {
				t.Fatalf("got %d bytes %.20q (%v), want %d bytes %.20q", len(got), got, err, len(want), want)
			}
		}
		link.conn.WaitFlushed(t.Context())
		if payer.Used() != 0 || link.conn.Carried() != 0 {
			t.Fatalf("%d bytes are still charged, and %d counted", payer.Used(), link.conn.Carried())
		}
	}
}

func TestALinkThatEndsDuringALoanKeepsNothing(t *testing.T) {
	link, _, payer := onSocket(t, 64<<10)
	b := lend(t, link, hugeBody[:3<<20], payer)
	link.discard()
	<-b.loan.settle()
	if payer.Used() != 0 || link.conn.Carried() != 0 {
		t.Fatalf("%d bytes are still charged, and %d counted", payer.Used(), link.conn.Carried())
	}
}
