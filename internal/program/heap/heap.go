// Package heap suits Go's collector to a program with a small heap that moves many bytes.
package heap

var padding []byte //nolint:unused // it only has to stay reachable

// Pad makes the heap look 16 MiB larger. The collector runs whenever the heap has
// doubled, which for a small one is hundreds of times a second during a transfer.
// The padding itself is never touched, so it takes no memory.
func Pad() { padding = make([]byte, 16<<20) }
