package files

import (
	"context"
	"io/fs"
	"os"
)

func lockAcrossProcesses(context.Context, *os.File) error { return nil }

func keepOwner(*os.File, fs.FileInfo) {}
