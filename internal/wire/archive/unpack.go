package archive

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/draft"
)

const maxName = 4096

// Root is what an [Unpacker] needs of an [os.Root] to reach the folder above a tree.
type Root interface {
	MkdirAll(name string, mode fs.FileMode) error
	OpenRoot(name string) (*os.Root, error)
}

// Disk is where an [Unpacker] writes. Its names are relative to the root that Locate gave.
type Disk interface {
	// Locate says where the tree at a path goes. The name holds no links that are to be followed.
	Locate(path string) (root Root, name string, err error)
	// Check may refuse to write at a name. old is what is there, or nil.
	Check(name string, entry api.EntryType, old fs.FileInfo) error
	// Lock keeps other writers out of the folder that holds name.
	Lock(name string) (unlock func(), err error)
	// Reserve asks for more descriptors, and does not wait.
	Reserve(descriptors int) error

	// Placed is told of files that are in their place.
	Placed(files int) error
	// Failed is told of an entry that is not. Its error ends the copy.
	Failed(at Position, err error) error
}

// Position names an entry.
type Position struct {
	Tree   int    // counted from 0
	Name   string // in the tree
	OnDisk string // as far as that is known
}

// Unpacker is the [Sink] that writes to a disk. It trusts no name: an entry is made
// only directly inside a real folder that it holds open, so never through a link.
// Close it, also after a failure.
type Unpacker struct {
	disk    Disk
	options api.Keep

	trees    int
	treePath string
	parent   *folder   // holds the tree's top
	open     []*folder // the tree's top, and each folder down to the latest
	refused  string    // the latest folder that failed, whose content is passed over
	batch    batch
}

// NewUnpacker returns an unpacker that may use [LeastDescriptors] before it asks for more.
func NewUnpacker(disk Disk, options api.Keep) *Unpacker {
	return &Unpacker{disk: disk, options: options, batch: newBatch(disk)}
}

// Begin implements [Sink].
func (u *Unpacker) Begin(path string, _ int64) error {
	u.leave(0)
	u.trees++
	u.treePath, u.refused = path, ""
	return nil
}

// Skip implements [Sink].
func (u *Unpacker) Skip(name string, err error) error {
	return u.disk.Failed(Position{Tree: u.trees - 1, Name: name, OnDisk: name}, err)
}

// Close puts the complete files in their places, and flushes all that was written.
func (u *Unpacker) Close() error {
	u.leave(0)
	u.setParent(nil)
	return u.batch.close()
}

// Add implements [Sink].
func (u *Unpacker) Add(entry api.Entry, content Content) error {
	if u.refused == Top || u.refused != "" && strings.HasPrefix(entry.Path, u.refused+"/") {
		return nil
	}
	if err := u.batch.makeRoom(entry); err != nil {
		return err
	}
	at := Position{Tree: u.trees - 1, Name: entry.Path, OnDisk: u.treePath}
	in, base, err := u.find(entry.Path)
	if err == nil {
		at.OnDisk = path.Join(in.onDisk, base)
		err = u.place(in, base, at, entry, content)
	}
	if err == nil {
		return nil
	}
	if entry.Type == api.TypeDirectory {
		u.refused = entry.Path
	}
	return u.disk.Failed(at, err)
}

// find returns the folder that is to hold an entry, and the entry's name there.
func (u *Unpacker) find(name string) (in *folder, base string, err error) {
	if name == Top && len(u.open) == 0 {
		return u.findTop()
	}
	parent, base := path.Dir(name), path.Base(name)
	level := slices.IndexFunc(u.open, func(f *folder) bool { return f.at.Name == parent })
	if level < 0 || len(name) > maxName || !fs.ValidPath(name) || !IsName(base) {
		return nil, "", callproto.Errorf(api.CodeOutsideRoot, "the name %.200q is too long, or not inside a copied folder", name)
	}
	u.leave(level + 1)
	return u.open[level], base, nil
}

// IsName reports whether base names something directly inside a folder on this system.
func IsName(base string) bool {
	return base != "." && filepath.IsLocal(base) && filepath.Base(base) == base
}

func (u *Unpacker) findTop() (*folder, string, error) {
	root, name, err := u.disk.Locate(u.treePath)
	if err != nil {
		return nil, "", err
	}
	above := path.Dir(name)
	if u.parent == nil || u.parent.onDisk != above {
		if err := root.MkdirAll(above, 0o777); err != nil {
			return nil, "", err
		}
		parent, err := u.batch.openFolder(root, above, above)
		if err != nil {
			return nil, "", err
		}
		u.setParent(parent)
	}
	return u.parent, path.Base(name), nil
}

func (u *Unpacker) setParent(parent *folder) {
	if u.parent != nil {
		u.batch.left = append(u.batch.left, u.parent)
	}
	u.parent = parent
}

// leave hands all but the first few open folders to the batch, which may hold files for them.
func (u *Unpacker) leave(keep int) {
	u.batch.left = append(u.batch.left, u.open[keep:]...)
	u.open = u.open[:keep]
}

func (u *Unpacker) place(in *folder, base string, at Position, entry api.Entry, content Content) error {
	old, err := inspect(u.disk, in, base, entry.Type)
	if err != nil {
		return err
	}
	mode, err := ModeOfCopy(entry)
	if err != nil {
		return err
	}
	if old != nil && !u.options.Modes {
		mode = draft.KeepMode
	}
	if !u.options.Times {
		entry.Modified = time.Time{}
	}
	switch {
	case entry.Type == api.TypeDirectory:
		return u.enterFolder(in, base, at, old == nil, mode, entry.Modified)
	case entry.Type == api.TypeSymlink && at.Name != Top:
		return u.makeLink(in, base, at, entry.Target)
	case entry.Type == api.TypeSymlink || content == nil:
		return malformed("%.200q is neither a folder nor a file with content", at.Name)
	}
	d, err := draft.New(draft.Place{Root: in.root, Name: base, Folder: in.file}, old, mode)
	if err != nil {
		return err
	}
	d.Modified = entry.Modified
	if err := fill(d, content); err != nil {
		d.Discard()
		return err
	}
	u.batch.add(completeFile{Draft: d, in: in, base: base, at: at})
	return nil
}

// inspect checks that an entry may be put at a name. It returns what is there if
// that is of the same type, and otherwise nil.
func inspect(disk Disk, in *folder, base string, entry api.EntryType) (fs.FileInfo, error) {
	var existing api.EntryType
	old, err := in.root.Lstat(base)
	if err == nil {
		existing = Describe(base, old).Type
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := disk.Check(path.Join(in.onDisk, base), entry, old); err != nil {
		return nil, err
	}
	if existing != entry {
		old = nil
	}
	return old, CheckReplaceable(entry, existing)
}

func (u *Unpacker) enterFolder(in *folder, base string, at Position, isNew bool, mode fs.FileMode, modified time.Time) error {
	if isNew {
		if err := in.root.Mkdir(base, mode); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	f, err := u.batch.openFolder(in.root, base, at.OnDisk)
	if err != nil {
		return err
	}
	if !f.isAt(in, base) {
		u.batch.left = append(u.batch.left, f)
		return callproto.Errorf(api.CodeFileChanged, "its destination was replaced during the copy; copy it again")
	}
	f.at, f.modified = at, modified
	u.open = append(u.open, f)
	if mode == draft.KeepMode {
		return nil
	}
	// A folder of someone else's can still be filled.
	if err := draft.SetMode(f.file, mode); err != nil {
		if err := u.disk.Failed(at, err); err != nil {
			return halted{err}
		}
	}
	return nil
}

// makeLink takes any target, since nothing here follows it.
func (u *Unpacker) makeLink(in *folder, base string, at Position, target string) error {
	target = filepath.FromSlash(target)
	if present, err := in.root.Readlink(base); err == nil && present == target {
		return nil
	}
	unlock, err := u.disk.Lock(at.OnDisk)
	if err != nil {
		return err
	}
	defer unlock()
	temporary := draft.TempName(base)
	if err := in.root.Symlink(target, temporary); err != nil {
		return err
	}
	err = in.root.Rename(temporary, base)
	if err != nil {
		_ = in.root.Remove(temporary)
	}
	return err
}

// fill writes a file's content, and checks it.
func fill(d *draft.Draft, content Content) error {
	// The disk works while the rest arrives, so that little is left for the flush.
	const writebackStep = 4 << 20
	var written, started int64
	hash := sha256.New()
	checksum, err := content(func(chunk []byte) error {
		hash.Write(chunk)
		n, err := d.Write(chunk)
		written += int64(n)
		if written-started >= writebackStep {
			startWriteback(d.File, started, writebackStep)
			started += writebackStep
		}
		return err
	})
	if arrived := hex.EncodeToString(hash.Sum(nil)); err == nil && arrived != checksum {
		return callproto.Errorf(api.CodeChecksumMismatch, "what arrived has the SHA-256 %s, not %.64q; copy it again", arrived, checksum)
	}
	return err
}
