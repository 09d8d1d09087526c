package wire

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
)

// sentFrame is what a model of the link knows of a frame.
type sentFrame struct {
	account        int // -1 for one that waits for all before it
	bulk, recalled bool
	tag            any
}

// mustFollow reports whether a later frame may not be written before an earlier one.
func (later sentFrame) mustFollow(earlier sentFrame) bool {
	return later.account == -1 || (later.account == earlier.account && (later.bulk || !earlier.bulk))
}

func TestFramesThatTakeTurnsArriveWholeAndInTheOrderPromised(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		budget := NewBudget(1 << 40)
		near, far := net.Pipe()
		conn, _ := start(near, Config{MaxFrame: 1 << 30, Account: &Account{Budget: budget}})
		link := conn.Primary()
		payers := []*Meter{conn.Meter(), {Account: &Account{Budget: budget}}, {Account: &Account{Budget: budget}}}

		var sent []sentFrame
		var arrived []int
		receive := func() {
			body, err := ReadFrame(far, 1<<30)
			var n, size int
			if _, _ = fmt.Sscan(string(body[:min(len(body), 20)]), &n, &size); err != nil || strings.Count(string(body), "x") != size {
				t.Fatalf("seed %d: got %.40q, %v", seed, body, err)
			}
			arrived = append(arrived, n)
		}
		owed := 0
		for n := range 150 {
			size := random.IntN(1 << random.IntN(21))
			frame := Encoded{Head: fmt.Appendf(nil, "%d %d ", n, size), Body: []byte(strings.Repeat("x", size))}
			f := sentFrame{account: random.IntN(4) - 1, bulk: random.IntN(3) == 0}
			if !f.bulk && random.IntN(3) == 0 {
				f.tag = n
			}
			if f.account < 0 {
				link.Send(nil, frame)
			} else {
				link.Deliver(nil, frame, Delivery{Payer: payers[f.account], Bulk: f.bulk, Tag: f.tag})
			}
			sent, owed = append(sent, f), owed+1
			if old := &sent[n-random.IntN(min(n+1, 8))]; old.account >= 0 && old.tag != nil && link.Recall(payers[old.account], old.tag) {
				old.recalled, owed = true, owed-1
			}
			for ; owed > 0 && random.IntN(3) == 0; owed-- {
				receive()
			}
		}
		for range owed {
			receive()
		}

		for place, n := range arrived {
			for _, overtaken := range arrived[place:] {
				if sent[n].recalled || (overtaken < n && sent[n].mustFollow(sent[overtaken])) {
					t.Fatalf("seed %d: frame %d, %+v, came before frame %d, %+v", seed, n, sent[n], overtaken, sent[overtaken])
				}
			}
		}
		if slices.IsSorted(arrived) {
			t.Errorf("seed %d: no frame passed another", seed)
		}
		conn.WaitFlushed(context.Background())
		_ = far.Close()
		conn.Close(nil, io.EOF)
		<-conn.Done()
		if budget.Used() != 0 || conn.Queued() != 0 || conn.Carried() != 0 {
			t.Fatalf("seed %d: %d bytes are still held", seed, budget.Used())
		}
	}
}

func TestASteadyStreamStopsNeitherItsAccountsTransferNorThePongBehindIt(t *testing.T) {
	const itemSize = 64 << 10
	payer := &Meter{Account: &Account{Budget: NewBudget(1 << 40)}}
	waiting := &turns{lanes: map[*Account]*lane{}}
	item := Encoded{Body: make([]byte, itemSize)}
	waiting.add(&item, chunk{payer: payer}, true)
	pong := Signal("__pong", NoID)
	waiting.addLast(&pong, payer)
	var ready queue
	for range 2 * mostPassing / itemSize {
		waiting.add(&item, chunk{payer: payer}, false)
		waiting.next(&ready)
	}
	if waiting.last.bytes > 0 {
		t.Fatalf("the pong still waits, after %d bytes that came later", ready.bytes)
	}
}
