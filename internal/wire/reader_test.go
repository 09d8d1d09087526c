package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/internal/pipe"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// recorder keeps the payloads of events, and why the connection ended.
type recorder struct {
	payloads []string
	cause    chan error
}

func (r *recorder) HandleFrame(_ *Link, f *Frame, _ *Batch) {
	if f.Kind == Event {
		r.payloads = append(r.payloads, string(f.Payload))
	}
}
func (r *recorder) InputEnded(*Link)   {}
func (r *recorder) LinkLost(*Link)     {}
func (r *recorder) Closed(cause error) { r.cause <- cause }

func start(stream pipe.Stream, config Config) (*Conn, *recorder) {
	r := &recorder{cause: make(chan error, 1)}
	config.MaxDepth, config.PingInterval, config.SilenceTimeout = 256, 10*time.Second, 28*time.Second
	c := NewConn(pipe.Of(stream), config, r)
	c.Start()
	return c, r
}

// chopped hands out its bytes in pieces of random sizes.
type chopped struct {
	data   []byte
	random *rand.Rand
}

func (c *chopped) Read(p []byte) (int, error) {
	if len(c.data) == 0 {
		return 0, io.EOF
	}
	n := copy(p[:1+c.random.IntN(len(p))>>c.random.IntN(8)], c.data)
	c.data = c.data[n:]
	return n, nil
}
func (c *chopped) Write(p []byte) (int, error) { return len(p), nil }
func (c *chopped) Close() error                { return nil }

func event(payload string) []byte {
	body := `{"type":"e","payload":` + payload + `}`
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

// readsAsAWhole checks that cutting a stream anywhere changes nothing, and that
// the reader gives back all of its memory.
func readsAsAWhole(t *testing.T, data []byte, seed uint64, maxFrame int) {
	var want []string
	rest := data
	for len(rest) >= 4 {
		size := int(binary.BigEndian.Uint32(rest))
		if size > maxFrame || size > len(rest)-4 {
			break
		}
		if isPiece(rest[4 : 4+size]) {
			t.Skip("pieces have tests of their own")
		}
		frame, err := (&Parser{MaxDepth: 256}).Parse(rest[4 : 4+size])
		if err != nil {
			break
		}
		if rest = rest[4+size:]; frame.Kind == Event {
			want = append(want, string(frame.Payload))
		}
	}
	budget := NewBudget(1 << 30)
	conn, got := start(&chopped{data, rand.New(rand.NewPCG(seed, 0))}, Config{MaxFrame: maxFrame, Account: &Account{Budget: budget}})
	_, explained := errors.AsType[*Fault](<-got.cause)
	<-conn.Done()
	if !slices.Equal(got.payloads, want) || explained != (len(rest) > 0) {
		t.Fatalf("seed %d: got %d frames, want %d; %d bytes are left, and explained is %v", seed, len(got.payloads), len(want), len(rest), explained)
	}
	for deadline := time.Now().Add(time.Minute); budget.Used() != 0; time.Sleep(time.Microsecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d bytes are still held", budget.Used())
		}
	}
}

func FuzzFrameReader(f *testing.F) {
	f.Add(bytes.Repeat(event(`{"a":1}`), 30), uint64(1))
	f.Add(append(event(`"`+strings.Repeat("x", 600)+`"`), 0, 0, 0), uint64(2))
	f.Add([]byte("\x00\x00\x00\x11{\"type\":\"__ping\"}\x00\x00\x00\x00"), uint64(3))
	f.Add([]byte("\xff\xff\xff\xff{}"), uint64(4))
	f.Fuzz(func(t *testing.T, data []byte, seed uint64) { readsAsAWhole(t, data, seed, 2048) })
}

func TestFramesOfEverySizeSurviveBeingCutAnywhere(t *testing.T) {
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 1))
		var data []byte
		for n := range 30 {
			size := 1<<random.IntN(20) - 32 + random.IntN(40)
			data = append(data, event(fmt.Sprintf(`"%d%s"`, n, strings.Repeat("x", max(size, 0))))...)
		}
		readsAsAWhole(t, data, seed, 1<<20)
	}
}

func TestAFrozenPeerIsNoticedWithinThirtySeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		_, got := start(near, Config{MaxFrame: 1 << 20})
		_, _ = far.Write([]byte("\x00\x00\x00\x11{\"type\":\"__ping\"}"))
		frozen := time.Now()
		if cause := <-got.cause; !errors.Is(cause, ErrSilent) || time.Since(frozen) > 30*time.Second {
			t.Fatalf("got %v after %v", cause, time.Since(frozen))
		}
	})
}

// counted counts the pings that one side sends.
type counted struct {
	net.Conn
	pings *atomic.Int32
}

func (c counted) Write(p []byte) (int, error) {
	c.pings.Add(int32(bytes.Count(p, []byte("__ping"))))
	return c.Conn.Write(p)
}

func TestAnIdleConnectionIsPingedFromOneSide(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		var byDialer, byHead atomic.Int32
		dialer, _ := start(counted{near, &byDialer}, Config{MaxFrame: 1 << 20, Dialer: true})
		head, _ := start(counted{far, &byHead}, Config{MaxFrame: 1 << 20})
		time.Sleep(995 * time.Second)
		dialer.Close(nil, io.EOF)
		<-dialer.Done()
		<-head.Done()
		if byDialer.Load() != 1 || byHead.Load() != 100 {
			t.Fatalf("the dialer sent %d pings and the head %d, want 1 and 100", byDialer.Load(), byHead.Load())
		}
	})
}

// slow takes a kilobyte every 100 ms.
type slow struct{ net.Conn }

func (s slow) Write(p []byte) (int, error) {
	for piece := range slices.Chunk(p, 1024) {
		time.Sleep(100 * time.Millisecond)
		if _, err := s.Conn.Write(piece); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func TestASlowLinkBusyWithOneFrameIsNotDead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		sender, sent := start(slow{near}, Config{MaxFrame: 4 << 20, Dialer: true})
		receiver, received := start(far, Config{MaxFrame: 4 << 20})
		sender.Barrier(t.Context())
		payload := `"` + strings.Repeat("x", 2<<20) + `"`
		sender.Primary().Send(nil, Encoded{Body: event(payload)[4:]})
		select {
		case cause := <-sent.cause:
			t.Fatalf("the sender gave up: %v", cause)
		case cause := <-received.cause:
			t.Fatalf("the receiver gave up: %v", cause)
		case <-time.After(10 * time.Minute):
		}
		sender.Close(nil, io.EOF)
		<-sender.Done()
		<-receiver.Done()
		if !slices.Equal(received.payloads, []string{payload}) {
			t.Fatal("the frame did not arrive")
		}
	})
}

func TestAPeerIsNotBlamedWhileItsReaderDoesLongWork(t *testing.T) {
	conn := NewConn(pipeOf(nil), Config{}, nil)
	conn.heard.Store(int64(Now() - time.Hour))
	resume := conn.StopListening()
	during := conn.Silence()
	resume()
	if after := conn.Silence(); during != 0 || after >= time.Hour {
		t.Errorf("it counted as silent for %v meanwhile, and %v afterwards", during, after)
	}
}
