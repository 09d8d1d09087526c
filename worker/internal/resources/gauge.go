package resources

import "github.com/alknet-go/alknet/registry"

// The sizes of the pieces of a stream. Whoever holds a stream pays for narrow ones.
const (
	NarrowPiece = 2 << 10
	WidePiece   = 64 << 10
)

// Gauge chooses the size of a stream's next piece. It is wide while the stream has
// much to say and its owner has room, so that idle and stalled streams cost little
// however many there are. One goroutine owns it.
type Gauge struct {
	// Share pays for wide pieces.
	Share *registry.Share
	// Copies is how many times a piece is in memory at once.
	Copies int

	wide bool
}

// Size returns the most that the next piece may hold.
func (g *Gauge) Size() int {
	if g.wide {
		return WidePiece
	}
	return NarrowPiece
}

// Saw takes the size of the piece that has just been dealt with.
func (g *Gauge) Saw(size int) {
	cost := registry.Cost{Memory: g.Copies * WidePiece}
	switch much := size > NarrowPiece/2; {
	case much && !g.wide:
		g.wide = g.Share.TryGrow(cost) == nil
	case !much && g.wide:
		g.Share.Shrink(cost)
		g.wide = false
	}
}
