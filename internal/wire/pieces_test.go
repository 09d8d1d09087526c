package wire

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/turn"
)

// sending returns a link whose far end takes nothing until the test reads it.
func sending(t *testing.T, features Feature) (link *Link, far net.Conn, payers []*Meter) {
	budget := NewBudget(1 << 40)
	near, far := net.Pipe()
	conn, _ := start(near, Config{MaxFrame: 1 << 30, Account: &Account{Budget: budget}})
	conn.features.Store(uint32(features))
	t.Cleanup(func() {
		_ = far.Close()
		<-conn.Done()
		for deadline := time.Now().Add(time.Minute); budget.Used() != 0 || conn.Carried() != 0; time.Sleep(time.Microsecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%d bytes are still held", budget.Used())
			}
		}
	})
	for range 3 {
		payers = append(payers, &Meter{Account: &Account{Budget: budget}})
	}
	return conn.Primary(), far, payers
}

var hugeBody = bytes.Repeat([]byte("0123456789abcdef"), HugeFrame/16+1000)

func deliverHuge(link *Link, name string, d Delivery) {
	b := Batch{lasting: hugeBody}
	link.Deliver(&b, Encoded{Head: []byte(name), Body: hugeBody, Tail: "}"}, d)
	b.Flush()
}

// namesArriving reads so many frames, and returns the first byte of each, as each is completed.
func namesArriving(t *testing.T, far net.Conn, count int) (names string) {
	var pieces assembly
	for len(names) < count {
		body, err := ReadFrame(far, 1<<30)
		if isPiece(body) {
			body = body[1:]
			if pieces.size == 0 {
				body, _ = pieces.begin(body, 1<<30)
			}
			body, err = pieces.add(body)
		}
		if err != nil {
			t.Fatal(err)
		}
		if len(body) > 1 && !bytes.Equal(body[1:], append(slices.Clip(hugeBody), '}')) {
			t.Fatalf("frame %c is damaged", body[0])
		}
		names += string(body[:min(len(body), 1)])
	}
	return names
}

func TestOthersFramesPassBetweenThePiecesOfAHugeOne(t *testing.T) {
	link, far, payers := sending(t, FeaturePieces)
	deliverHuge(link, "A", Delivery{Payer: payers[0]})
	deliverHuge(link, "B", Delivery{Payer: payers[0]})
	link.Deliver(nil, Encoded{Tail: "c"}, Delivery{Payer: payers[0]})
	deliverHuge(link, "D", Delivery{Payer: payers[1], Bulk: true})
	link.Deliver(nil, Encoded{Tail: "e"}, Delivery{Payer: payers[2]})
	link.Send(nil, Encoded{Tail: "f"})
	if got := namesArriving(t, far, 6); got != "eADBcf" {
		t.Errorf("the frames came as %s", got)
	}
}

func TestAPeerWithoutPiecesGetsHugeFramesWhole(t *testing.T) {
	link, far, payers := sending(t, FeatureBinary)
	deliverHuge(link, "A", Delivery{Payer: payers[0]})
	if body, err := ReadFrame(far, 1<<30); len(body) != len(hugeBody)+2 {
		t.Errorf("got %d bytes, %v", len(body), err)
	}
}

func TestAHugeFrameCanBeRecalledUntilItHasBegun(t *testing.T) {
	link, far, payers := sending(t, FeaturePieces)
	for _, name := range []string{"A", "B", "C"} {
		deliverHuge(link, name, Delivery{Payer: payers[0], Tag: name})
	}
	if first, err := ReadFrame(far, 1<<30); !isPiece(first) {
		t.Fatalf("got %.20q, %v", first, err)
	}
	if begun, waiting := link.Recall(payers[0], "A"), link.Recall(payers[0], "B"); begun || !waiting {
		t.Errorf("recalled the one that had begun: %v, and the one that waited: %v", begun, waiting)
	}
}

func TestASenderWaitsOnlyForItsOwnBacklog(t *testing.T) {
	link, _, payers := sending(t, FeaturePieces)
	deliverHuge(link, "A", Delivery{Payer: payers[0]})
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if greedy, polite := link.WaitRoom(ended, payers[0], 1<<20), link.WaitRoom(ended, payers[1], 1<<20); greedy == nil || polite != nil {
		t.Errorf("the greedy one got %v, and the polite one %v", greedy, polite)
	}
}

func TestOnlyMemoryThatLastsIsPassedOn(t *testing.T) {
	whole := make([]byte, 2*HugeFrame)
	for name, part := range map[string][]byte{"other memory": make([]byte, len(whole)), "a small part": whole[HugeFrame-1:]} {
		if partOf(whole, part) != nil {
			t.Errorf("%s would be kept", name)
		}
	}
	if partOf(whole, whole[100:len(whole)-2]) == nil {
		t.Error("most of the frame would be copied")
	}
}

func pipeOf(data []byte) *pipe.Conn { return pipe.Of(&chopped{data, rand.New(rand.NewPCG(1, 0))}) }

// keeper keeps payloads without copying those that it need not.
type keeper struct {
	recorder
	kept [][]byte
}

func (k *keeper) HandleFrame(_ *Link, f *Frame, _ *Batch) { k.kept = append(k.kept, f.Keep(f.Payload)) }

func TestAHugeFramesMemoryIsNotUsedAgain(t *testing.T) {
	var data []byte
	var want []string
	for _, letter := range []string{"a", "b"} {
		want = append(want, `"`+strings.Repeat(letter, HugeFrame)+`"`)
		data = append(data, event(want[len(want)-1])...)
	}
	k := &keeper{recorder: recorder{cause: make(chan error, 1)}}
	conn := NewConn(pipeOf(data), Config{MaxFrame: 1 << 30, MaxDepth: 8}, k)
	conn.Start()
	<-conn.Done()
	if len(k.kept) != 2 || string(k.kept[0]) != want[0] || string(k.kept[1]) != want[1] {
		t.Errorf("%d frames were kept, or one was overwritten", len(k.kept))
	}
}

func piece(content []byte) []byte {
	return append(append(binary.BigEndian.AppendUint32(nil, uint32(len(content)+1)), binaryPiece), content...)
}

func TestAReaderJoinsPiecesAndExplainsBadOnes(t *testing.T) {
	long, short := event(`"joined"`), event("1")
	for name, c := range map[string]struct {
		frames        [][]byte
		want, mention string
	}{
		"good":          {[][]byte{piece(long[:9]), short, piece(long[9:]), piece(short)}, `1 "joined" 1`, "EOF"},
		"cut short":     {[][]byte{piece(long[:9]), short}, "1", "in the middle of a frame"},
		"no length":     {[][]byte{piece(long[:3])}, "", "must begin with"},
		"an empty one":  {[][]byte{piece(make([]byte, 4))}, "", "must begin with"},
		"too many":      {[][]byte{piece(slices.Concat(long, short))}, "", "more bytes than its length"},
		"too long":      {[][]byte{piece([]byte{0, 1, 0, 0, '{'})}, "", "the limit is 2048"},
		"one in itself": {[][]byte{piece(piece(short))}, "", "JSON"},
	} {
		budget := NewBudget(1 << 30)
		stream := &chopped{slices.Concat(c.frames...), rand.New(rand.NewPCG(1, 0))}
		conn, got := start(stream, Config{MaxFrame: 2048, PauseAt: 1 << 20, Account: &Account{Budget: budget}})
		cause := <-got.cause
		<-conn.Done()
		if strings.Join(got.payloads, " ") != c.want || !strings.Contains(fmt.Sprint(cause), c.mention) {
			t.Errorf("%s: got %q, and %v", name, got.payloads, cause)
		}
		if reading := conn.meter.Account.reading.Load(); reading != 0 {
			t.Errorf("%s: %d bytes are still paid for", name, reading)
		}
	}
}

func TestAStalledLargeFrameDoesNotKeepItsIdentitysTurn(t *testing.T) {
	budget := NewBudget(1 << 30)
	budget.readers.Width = 1
	config := Config{MaxFrame: 1 << 30, PauseAt: 1 << 20, Account: &Account{Budget: budget}}
	frame := event(`"` + strings.Repeat("x", 2*pacedFrame) + `"`)
	near, far := net.Pipe()
	stalled, _ := start(near, config)
	if _, err := far.Write(frame[:pacedFrame]); err != nil {
		t.Fatal(err)
	}
	other, got := start(pipeOf(frame).Stream, config)
	<-other.Done()
	if len(got.payloads) != 1 {
		t.Errorf("got %d frames, and %v", len(got.payloads), <-got.cause)
	}
	_ = far.Close()
	<-stalled.Done()
}

func TestWorkWaitsOnlyInItsOwnLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines turn.Lines[string]
		leave, _ := lines.Enter(t.Context(), "greedy")
		soon, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		leaveToo, err := lines.EnterFor(soon, "polite", time.Hour)
		if err != nil {
			t.Fatal(err)
		}
		leaveToo()
		leaveToo()
		if _, err := lines.Enter(soon, "greedy"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the second did not wait for the first: %v", err)
		}
		leave()
	})
}
