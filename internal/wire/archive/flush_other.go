//go:build !linux

package archive

import (
	"errors"
	"os"
)

const canFlushVolume = false

func volumeOf(*os.File) uint64 { return 0 }

func flushVolume(*os.File) error { return errors.ErrUnsupported }

func startWriteback(*os.File, int64, int64) {}
