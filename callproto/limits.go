package callproto

import (
	"cmp"
	"time"
)

// Limits bounds what a peer can cost. A zero field takes its default.
type Limits struct {
	// MaxFrame is the largest frame, in bytes. Default 64 MiB.
	MaxFrame int
	// MaxAuthFrame is the largest frame before authentication. Default 8 KiB.
	MaxAuthFrame int
	// MaxDepth is how deeply an input or output may nest. Default 256.
	MaxDepth int

	// HandshakeTimeout covers the handshake and authentication. Default 10 s.
	HandshakeTimeout time.Duration
	// MaxHandshakes is how many connections may be unauthenticated at once.
	// Default 1,024.
	MaxHandshakes int
	// MaxAuthFailures is how many logins one address may fail in a minute.
	// Default 30.
	MaxAuthFailures int
	// MaxConnections is how many authenticated connections a head keeps.
	// Default 65,536.
	MaxConnections int

	// MaxCalls is how many calls one connection may have in flight. Default 4,096.
	MaxCalls int
	// CallTimeout ends a query or mutation for which neither the caller nor the
	// spec gives a timeout. Default 30 s.
	CallTimeout time.Duration

	// Window is how many bytes of a subscription's output may be unacknowledged.
	// A call with streamed input has one each way, which on a long link grows to
	// eight times as much. Default 1 MiB.
	Window int
	// MaxCallQueue is how many bytes of output may wait for one call. A single
	// frame may be larger. Default 16 MiB.
	MaxCallQueue int
	// MaxConnectionQueue is how many bytes may wait for one connection.
	// Default 128 MiB.
	MaxConnectionQueue int
	// MaxTotalQueue is how many bytes a head holds for all identities together: what
	// is queued or half received, calls, and registered operations. Default 512 MiB.
	MaxTotalQueue int

	// MaxOperations is how many operations a node may register. Default 4,096.
	MaxOperations int
	// MaxSchema is the largest schema, in bytes. Default 256 KiB.
	MaxSchema int
	// MaxRegistration is the largest registration, in bytes. Default 16 MiB.
	MaxRegistration int

	// PingInterval is the time between pings. Default 10 s.
	PingInterval time.Duration
	// SilenceTimeout is how long a peer may be silent before it counts as lost.
	// Default 28 s, so that its calls have ended within 30 s.
	SilenceTimeout time.Duration
}

// WithDefaults returns l with every zero field set to its default.
func (l Limits) WithDefaults() Limits {
	return Limits{
		MaxFrame:           cmp.Or(l.MaxFrame, 64<<20),
		MaxAuthFrame:       cmp.Or(l.MaxAuthFrame, 8<<10),
		MaxDepth:           cmp.Or(l.MaxDepth, 256),
		HandshakeTimeout:   cmp.Or(l.HandshakeTimeout, 10*time.Second),
		MaxHandshakes:      cmp.Or(l.MaxHandshakes, 1024),
		MaxAuthFailures:    cmp.Or(l.MaxAuthFailures, 30),
		MaxConnections:     cmp.Or(l.MaxConnections, 65536),
		MaxCalls:           cmp.Or(l.MaxCalls, 4096),
		CallTimeout:        cmp.Or(l.CallTimeout, 30*time.Second),
		Window:             cmp.Or(l.Window, 1<<20),
		MaxCallQueue:       cmp.Or(l.MaxCallQueue, 16<<20),
		MaxConnectionQueue: cmp.Or(l.MaxConnectionQueue, 128<<20),
		MaxTotalQueue:      cmp.Or(l.MaxTotalQueue, 512<<20),
		MaxOperations:      cmp.Or(l.MaxOperations, 4096),
		MaxSchema:          cmp.Or(l.MaxSchema, 256<<10),
		MaxRegistration:    cmp.Or(l.MaxRegistration, 16<<20),
		PingInterval:       cmp.Or(l.PingInterval, 10*time.Second),
		SilenceTimeout:     cmp.Or(l.SilenceTimeout, 28*time.Second),
	}
}
