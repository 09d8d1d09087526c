package wire

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

// Buffers come in powers of two. Larger ones than the last class are left to
// the collector, so that one huge frame does not stay in a pool.
const (
	smallestClass = 9  // 512 B
	largestClass  = 22 // 4 MiB
)

type buffer struct{ bytes []byte }

var pools [largestClass + 1]sync.Pool

// getBuffer returns an empty buffer with room for size bytes.
func getBuffer(size int) *buffer {
	class := max(bits.Len(uint(size-1)), smallestClass)
	if class > largestClass {
		return &buffer{make([]byte, 0, size)}
	}
	if b, ok := pools[class].Get().(*buffer); ok {
		return b
	}
	return &buffer{make([]byte, 0, 1<<class)}
}

func putBuffer(b *buffer) {
	if class := bits.Len(uint(cap(b.bytes) - 1)); class <= largestClass {
		b.bytes = b.bytes[:0]
		pools[class].Put(b)
	}
}

// Budget counts the bytes that a set of connections hold. It refuses nothing:
// its owner listens on Exceeded and closes connections, and until then readers
// take no more memory.
type Budget struct {
	limit    int64
	used     atomic.Int64
	exceeded chan struct{}
}

// NewBudget returns a budget of limit bytes.
func NewBudget(limit int) *Budget {
	return &Budget{limit: int64(limit), exceeded: make(chan struct{}, 1)}
}

// Used returns the bytes held now.
func (b *Budget) Used() int { return int(b.used.Load()) }

// Over reports whether more than the limit is held. A nil Budget has no limit.
func (b *Budget) Over() bool { return b != nil && b.used.Load() > b.limit }

// Exceeded signals when the budget may be over its limit.
func (b *Budget) Exceeded() <-chan struct{} { return b.exceeded }

func (b *Budget) add(n int) {
	if b != nil && b.used.Add(int64(n)) > b.limit && n > 0 {
		b.signal()
	}
}

func (b *Budget) signal() {
	select {
	case b.exceeded <- struct{}{}:
	default:
	}
}

var epoch = time.Now()

// Now reads a monotonic clock. It is always positive.
func Now() time.Duration { return time.Since(epoch) + 1 }
