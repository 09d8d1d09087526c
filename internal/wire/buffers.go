package wire

import (
	"math/bits"
	"sync"
)

// Buffers come in classes, each twice the size of the one before. Those past
// the last class are left to the collector, so that one huge frame does not stay
// in a pool.
const (
	smallestClass = 9  // 512 B
	largestClass  = 22 // 4 MiB
	// From roomyClass on, a buffer also has room for an envelope, since payloads
	// are often exactly a power of two.
	roomyClass   = 16 // 64 KiB
	envelopeRoom = 8 << 10
	// A large buffer begins so far into a page. Otherwise a body that is passed on under a
	// slightly longer envelope lands a few bytes later in the kernel's page than in ours,
	// and AMD's Zen 3 takes three times as long for such a copy.
	stagger = 2 << 10
)

type buffer struct{ bytes []byte }

var pools [largestClass + 1]sync.Pool

func classOf(size int) int {
	if size > 1<<roomyClass {
		size -= envelopeRoom
	}
	return max(bits.Len(uint(size-1)), smallestClass)
}

// capacityFor returns the capacity of the buffer that getBuffer gives for size.
func capacityFor(size int) int {
	switch class := classOf(size); {
	case class > largestClass:
		return size
	case class >= roomyClass:
		return 1<<class + envelopeRoom
	default:
		return 1 << class
	}
}

// getBuffer returns an empty buffer with room for size bytes.
func getBuffer(size int) *buffer {
	if class := classOf(size); class <= largestClass {
		if b, ok := pools[class].Get().(*buffer); ok {
			return b
		}
	}
	skip := 0
	if size > smallestLoan {
		skip = stagger
	}
	return &buffer{make([]byte, skip, skip+capacityFor(size))[skip:]}
}

func putBuffer(b *buffer) {
	if class := classOf(cap(b.bytes)); class <= largestClass {
		b.bytes = b.bytes[:0]
		pools[class].Put(b)
	}
}
