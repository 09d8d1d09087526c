package jsonscan

import "golang.org/x/sys/cpu"

var hasBlocks = cpu.X86.HasAVX2 && cpu.X86.HasBMI1

// skipBlocks reads the inside of a string 64 bytes at a time. It returns how
// many bytes at the start of data are plain ASCII or two-byte escapes, and leaves
// all else, and the last block, to its caller.
//
//go:noescape
func skipBlocks(data []byte) int
