//go:build !amd64

package jsonscan

var hasBlocks = false

func skipBlocks([]byte) int { return 0 }
