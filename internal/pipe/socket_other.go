//go:build !unix

package pipe

const canTryWrite = false

func writeNow(uintptr, []byte) int { return 0 }
