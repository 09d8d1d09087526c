package files

import (
	"context"
	"os"
)

func lockAcrossProcesses(context.Context, *os.File) error { return nil }
