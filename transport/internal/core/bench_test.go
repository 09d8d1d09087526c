package core

import (
	"fmt"
	"io"
	"runtime"
	"testing"

	"github.com/alknet-go/alknet/internal/pipe"
)

// BenchmarkRoundTrip echoes bytes with nothing above the transport. Both ends
// are in this process.
func BenchmarkRoundTrip(b *testing.B) {
	for _, scheme := range allSchemes {
		for _, size := range []int{128, 64 << 10} {
			b.Run(fmt.Sprintf("%s/%d", scheme, size), func(b *testing.B) {
				f := start(b)
				near, far := f.connect(f.url(scheme), DialConfig{})
				go func() {
					buffer := make([]byte, size)
					for receiveAll(far.Conn, buffer) {
						send(far.Conn, buffer)
					}
				}()
				buffer := make([]byte, size)
				b.SetBytes(2 * int64(size))
				b.ReportAllocs()
				for b.Loop() {
					if send(near, buffer); !receiveAll(near, buffer) {
						b.Fatal("the connection ended")
					}
				}
			})
		}
	}
}

func receiveAll(conn *pipe.Conn, buffer []byte) bool {
	_, err := io.ReadFull(conn.Stream, buffer)
	return err == nil
}

// send writes as the protocol does. A failure shows in the next read.
func send(conn *pipe.Conn, data []byte) {
	corked := conn.Socket != nil && conn.Socket.TryCork()
	_, _ = conn.Stream.Write(data)
	if corked && !conn.Socket.Uncork() {
		_ = conn.Socket.Drain()
	}
}

// BenchmarkIdleConnection reports the heap that the head's end of a connection
// keeps once the client's end has been let go.
func BenchmarkIdleConnection(b *testing.B) {
	const count = 500
	for _, scheme := range []string{"tcp", "tls", "ws", "wss"} {
		b.Run(scheme, func(b *testing.B) {
			f := start(b)
			var total int64
			for b.Loop() {
				before := liveHeap()
				for range count {
					near := must(Dial(b.Context(), f.url(scheme).String(), DialConfig{}))
					f.next()
					_ = near.Close()
				}
				total += liveHeap() - before
			}
			b.ReportMetric(float64(total)/float64(count*b.N), "B/conn")
		})
	}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // pools and finalizers take two
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
