package cluster

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

func pipePair(t *testing.T) (near, far *natsPipe) {
	t.Helper()
	server, err := natsd.Start(natsd.Config{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Stop)
	conn, err := nats.Connect(server.URL())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	open := func(subject, farSubject string) *natsPipe {
		end, err := openPipe(conn, subject, farSubject)
		if err != nil {
			t.Fatal(err)
		}
		var running sync.WaitGroup
		running.Go(end.keepAlive)
		t.Cleanup(func() {
			_ = end.Close()
			running.Wait()
		})
		return end
	}
	return open("near", "far"), open("far", "near")
}

func TestATrunkCarriesWritesOfAnySizeThenEOF(t *testing.T) {
	t.Parallel()
	near, far := pipePair(t)
	source := rand.NewChaCha8([32]byte{1})
	sent, sizes := make([]byte, 2*window), rand.New(source)
	_, _ = source.Read(sent)
	go func() { _, _ = io.Copy(io.Discard, near) }()
	go func() {
		defer near.Close()
		for rest := sent; len(rest) > 0; {
			n, err := near.Write(rest[:min(len(rest), 1+sizes.IntN(1<<sizes.IntN(21)))])
			if rest = rest[n:]; err != nil {
				return
			}
		}
	}()
	if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("got %d of %d bytes, %v", len(got), len(sent), err)
	}
}

// Tiny writes are the worst case, since NATS drops what does not fit the inbox.
func TestAWriterWaitsForAReaderThatIsBehind(t *testing.T) {
	t.Parallel()
	near, far := pipePair(t)
	const writes = 3 * window / chunkCost
	ended := make(chan error)
	go func() { _, _ = io.Copy(io.Discard, near) }()
	go func() {
		var err error
		for err == nil {
			_, err = near.Write([]byte{0})
		}
		ended <- err
	}()
	testkit.Eventually(t, "the window to fill", func() bool { return len(far.inbox) >= window/(chunkCost+1) })
	if _, err := io.CopyN(io.Discard, far, writes); err != nil {
		t.Error(err)
	}
	if dropped, _ := far.subscription.Dropped(); dropped != 0 {
		t.Errorf("%d chunks were dropped", dropped)
	}
	_ = near.Close()
	if err := <-ended; !errors.Is(err, net.ErrClosed) {
		t.Errorf("the waiting writer got %v", err)
	}
}
