//go:build !linux

package pipe

func limitUnsent(uintptr, int) {}
