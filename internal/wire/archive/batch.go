package archive

import (
	"cmp"
	"os"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/draft"
)

const (
	// LeastDescriptors is what an [Unpacker] uses without asking, and the step in which it asks.
	LeastDescriptors = 32
	// spareDescriptors are for the next entry, and for publishing a file.
	spareDescriptors = 8
	// A batch is committed when it holds so many descriptors, or is so old.
	batchDescriptors = 512
	batchAge         = time.Second
	// largeFile is the size of a file that earlier ones do not wait for.
	largeFile = 8 << 20
	// fewEntries are flushed one by one, so that a small copy does not wait for all
	// that other programs have written to the same file system.
	fewEntries = 32
)

// A folder is held open for as long as entries may be made in it.
type folder struct {
	root     *os.Root
	file     *os.File
	onDisk   string
	at       Position
	modified time.Time // to be set when it is complete, unless it is zero
}

// isAt reports whether f is the entry base of parent, and was not reached through a link.
func (f *folder) isAt(parent *folder, base string) bool {
	opened, openedErr := f.file.Stat()
	named, namedErr := parent.root.Lstat(base)
	return openedErr == nil && namedErr == nil && os.SameFile(opened, named)
}

// A completeFile has the right checksum, and does not yet have its name.
type completeFile struct {
	*draft.Draft
	in      *folder
	base    string
	at      Position
	failure error
}

// A batch lets many files share one flush. No file gets its name before it has
// been flushed, so that not even a loss of power leaves a part of one.
type batch struct {
	disk    Disk
	files   []completeFile
	left    []*folder // they get no more entries, and are closed by the next commit
	began   time.Time // when the first of files was complete
	entries int       // of the whole copy

	folders  int                 // that are open, here or in the unpacker
	volumes  map[uint64]*os.File // a folder on each file system that is written to
	reserved int                 // descriptors
}

func newBatch(disk Disk) batch {
	return batch{disk: disk, volumes: map[uint64]*os.File{}, reserved: LeastDescriptors}
}

func (b *batch) descriptors() int {
	return len(b.files) + 2*b.folders + len(b.volumes) + spareDescriptors
}

func (b *batch) flushesVolumes() bool { return canFlushVolume && b.entries > fewEntries }

// makeRoom comes before each entry. Where descriptors are short, batches are smaller.
func (b *batch) makeRoom(next api.Entry) error {
	b.entries++
	due := len(b.files)+2*len(b.left) >= batchDescriptors ||
		len(b.files) > 0 && (next.Size >= largeFile || time.Since(b.began) >= batchAge)
	if due || b.reserve() != nil {
		if err := b.commit(); err != nil {
			return err
		}
	}
	return b.reserve()
}

func (b *batch) reserve() error {
	if b.descriptors() <= b.reserved {
		return nil
	}
	if err := b.disk.Reserve(LeastDescriptors); err != nil {
		return err
	}
	b.reserved += LeastDescriptors
	return nil
}

func (b *batch) add(file completeFile) {
	if len(b.files) == 0 {
		b.began = time.Now()
	}
	b.files = append(b.files, file)
}

func (b *batch) openFolder(parent Root, name, onDisk string) (*folder, error) {
	// The dot makes the open fail, not block, if name has become a pipe.
	root, err := parent.OpenRoot(name + "/.")
	if err != nil {
		return nil, err
	}
	open := func() (*os.File, error) { return root.OpenFile(".", os.O_RDONLY|syscall.O_NONBLOCK, 0) }
	file, err := open()
	if err != nil {
		_ = root.Close()
		return nil, err
	}
	if volume := volumeOf(file); b.volumes[volume] == nil {
		kept, err := open()
		if err != nil {
			_ = file.Close()
			_ = root.Close()
			return nil, err
		}
		b.volumes[volume] = kept
	}
	b.folders++
	return &folder{root: root, file: file, onDisk: onDisk}, nil
}

// commit flushes the files and gives them their names. It leaves the batch empty,
// also when it fails.
func (b *batch) commit() error {
	b.flush()
	placed, err := b.publish()
	for _, file := range b.files {
		file.Discard()
	}
	for _, f := range b.left {
		err = cmp.Or(err, b.finish(f))
	}
	b.folders -= len(b.left)
	b.files, b.left = b.files[:0], b.left[:0]
	if placed > 0 {
		err = cmp.Or(err, b.disk.Placed(placed))
	}
	return err
}

func (b *batch) flush() {
	// A whole file system's failure may be another program's. Each file knows its own.
	if len(b.files) > 1 && b.flushesVolumes() && b.flushVolumes() == nil {
		return
	}
	var flushes errgroup.Group
	flushes.SetLimit(8)
	for i := range b.files {
		flushes.Go(func() error {
			b.files[i].failure = b.files[i].Sync()
			return nil
		})
	}
	_ = flushes.Wait()
}

func (b *batch) flushVolumes() (err error) {
	for _, volume := range b.volumes {
		err = cmp.Or(err, flushVolume(volume))
	}
	return err
}

func (b *batch) publish() (placed int, err error) {
	for rest := b.files; len(rest) > 0; {
		count := 1
		for count < len(rest) && rest[count].in == rest[0].in {
			count++
		}
		b.publishInFolder(rest[:count])
		// Failures are told once the lock is free, since telling may wait for the caller.
		for _, file := range rest[:count] {
			if file.failure == nil {
				placed++
			} else if err := b.disk.Failed(file.at, file.failure); err != nil {
				return placed, err
			}
		}
		rest = rest[count:]
	}
	return placed, nil
}

func (b *batch) publishInFolder(files []completeFile) {
	unlock, err := b.disk.Lock(files[0].at.OnDisk)
	if err == nil {
		defer unlock()
	}
	for i := range files {
		file := &files[i]
		file.failure = cmp.Or(file.failure, err)
		if file.failure == nil {
			file.failure = b.publishFile(file)
		}
	}
}

func (b *batch) publishFile(file *completeFile) error {
	old, err := inspect(b.disk, file.in, file.base, api.TypeFile) // it may have changed
	if err != nil {
		return err
	}
	return file.Publish(old)
}

// finish closes a folder that has all its entries.
func (b *batch) finish(f *folder) error {
	var err error
	if !f.modified.IsZero() {
		err = f.root.Chtimes(".", time.Time{}, f.modified)
	}
	if !b.flushesVolumes() {
		_ = f.file.Sync() // not every file system can
	}
	_ = f.file.Close()
	_ = f.root.Close()
	if err != nil && !os.IsPermission(err) { // only its owner may set a folder's time
		return b.disk.Failed(f.at, err)
	}
	return nil
}

func (b *batch) close() error {
	err := b.commit()
	if b.flushesVolumes() {
		_ = b.flushVolumes() // for the names, as in finish
	}
	for _, volume := range b.volumes {
		_ = volume.Close()
	}
	return err
}
