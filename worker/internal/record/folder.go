// Package record keeps what terminals show, as asciicast v2 files in a folder of bounded size.
package record

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"sync"
)

const (
	// maxPart is the size at which a terminal goes on in a new file.
	maxPart = 16 << 20
	// fileCost is added to each file's size, which bounds their number.
	fileCost = 4 << 10
	// keptLaterParts is how many of an identity's later parts are as safe as first ones.
	keptLaterParts = 4
)

// partName is TIME.IDENTITY.RANDOM.cast, with the number of a later part before the
// ending. Other files in the folder are neither counted nor removed.
var partName = regexp.MustCompile(`^\d{8}T\d{6}Z\.([\w@-]+)\.[a-z2-7]{8}(\.part\d+)?\.cast$`)

// Folder holds recordings. When it is full, the identity that has the most loses its oldest.
type Folder struct {
	dir             string
	limit, partSize int64
	logger          *slog.Logger

	// mutex guards these and every Terminal. It is held across writes, since one
	// terminal's may remove the file of another.
	mutex  sync.Mutex
	total  int64
	owners map[string]*owner
}

// An owner is one identity's files, oldest first.
type owner struct {
	size         int64
	first, later []*part
}

// A part is one file of a recording. Each plays by itself.
type part struct {
	name  string
	owner *owner
	size  int64
	file  *os.File // nil once it is complete or removed
}

// Open makes the folder if need be, and counts the recordings that it has.
func Open(dir string, limit int64, logger *slog.Logger) (*Folder, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	probe, err := os.CreateTemp(dir, ".probe")
	if err != nil {
		return nil, err
	}
	if err := errors.Join(probe.Close(), os.Remove(probe.Name())); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir) // by name, and so by time
	if err != nil {
		return nil, err
	}
	f := &Folder{dir: dir, limit: limit, partSize: min(maxPart, limit/16), logger: logger, owners: map[string]*owner{}}
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && info.Mode().IsRegular() && partName.MatchString(entry.Name()) {
			f.growLocked(f.addLocked(entry.Name()), info.Size())
		}
	}
	return f, nil
}

// Dir returns the folder's absolute path.
func (f *Folder) Dir() string { return f.dir }

// addLocked counts a file whose name matches partName.
func (f *Folder) addLocked(name string) *part {
	match := partName.FindStringSubmatch(name)
	identity, isLater := match[1], match[2] != ""
	if f.owners[identity] == nil {
		f.owners[identity] = &owner{}
	}
	p := &part{name: name, owner: f.owners[identity]}
	if isLater {
		p.owner.later = append(p.owner.later, p)
	} else {
		p.owner.first = append(p.owner.first, p)
	}
	f.growLocked(p, fileCost)
	return p
}

func (f *Folder) growLocked(p *part, size int64) {
	p.size += size
	p.owner.size += size
	f.total += size
}

// trimLocked removes files until the rest fit the limit.
func (f *Folder) trimLocked() error {
	for f.total > f.limit {
		largest := &owner{}
		for _, candidate := range f.owners {
			if candidate.size > largest.size {
				largest = candidate
			}
		}
		queue := largest.leastMissed()
		p := (*queue)[0]
		p.close()
		if err := os.Remove(filepath.Join(f.dir, p.name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		*queue = (*queue)[1:]
		f.growLocked(p, -p.size)
		f.logger.Info("removed a recording to keep to --record-limit", "file", p.name)
	}
	return nil
}

// leastMissed returns the queue whose first file should go. A terminal that floods
// the folder thus pushes out its own middle, and not what came before it.
func (o *owner) leastMissed() *[]*part {
	switch {
	case len(o.later) == 0:
		return &o.first
	case len(o.first) == 0, len(o.later) > keptLaterParts, o.later[0].name < o.first[0].name:
		return &o.later
	}
	return &o.first
}

func (p *part) close() {
	if p.file != nil {
		_ = p.file.Close() // each write has reported its own failure
		p.file = nil
	}
}
