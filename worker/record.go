package worker

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/alknet-go/alknet/worker/internal/record"
)

const defaultRecordLimit, leastRecordLimit = 1 << 30, 1 << 20

// Recording says where the output of terminals is kept, as asciicast v2 files. A
// terminal that cannot be recorded does not run.
type Recording struct {
	// Dir is made if need be. It is a secret, as those of [Config.Secrets] are.
	Dir string
	// Limit is the most bytes that the recordings may take. Default 1 GiB. Past it,
	// the identity that has the most loses its oldest.
	Limit int64
	// Logger defaults to slog.Default.
	Logger *slog.Logger
}

func (r *Recording) open(root string) (*record.Folder, error) {
	limit := cmp.Or(r.Limit, defaultRecordLimit)
	switch {
	case r.Dir == "":
		return nil, errors.New("worker: no folder is given for recordings: set Recording.Dir")
	case limit < leastRecordLimit:
		return nil, fmt.Errorf("the limit for recordings is %d bytes, and the least is %dMiB: give it a unit", limit, leastRecordLimit>>20)
	case holds(r.Dir, root):
		return nil, fmt.Errorf("the folder for recordings, %q, is or holds the root, which would be hidden with it: name another", r.Dir)
	}
	folder, err := record.Open(r.Dir, limit, cmp.Or(r.Logger, slog.Default()))
	if err != nil {
		return nil, fmt.Errorf("recordings cannot be kept in %q: name a folder that this user may write to (%w)", r.Dir, err)
	}
	return folder, nil
}

// holds reports whether inner exists, and is outer or lies in it.
func holds(outer, inner string) bool {
	outerInfo, err := os.Stat(outer)
	if err != nil {
		return false
	}
	inner, _ = filepath.Abs(inner)
	inner, _ = filepath.EvalSymlinks(inner)
	for last := ""; inner != last; last, inner = inner, filepath.Dir(inner) {
		if info, err := os.Stat(inner); err == nil && os.SameFile(info, outerInfo) {
			return true
		}
	}
	return false
}
