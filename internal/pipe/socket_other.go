//go:build !unix

package pipe

import "errors"

const canTry = false

func writeNow(uintptr, []byte) (int, error) { return 0, errors.ErrUnsupported }
func readNow(uintptr, []byte) (int, error)  { return 0, errors.ErrUnsupported }
