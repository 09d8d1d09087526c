// Package draft replaces a file all at once, so that it stays what it was in every
// way but its content. A worker and `alknet cp` write all their files through it.
package draft

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const prefix, suffix = ".alknet-", ".tmp"

// KeepMode stands for the old file's mode, or for the umask's if there is none.
const KeepMode = fs.ModeIrregular

// TempName returns a name beside name, so that a rename is atomic. It does not grow
// with name, so that the longest one can be written.
func TempName(name string) string { return path.Join(path.Dir(name), prefix+rand.Text()+suffix) }

// IsTempName reports whether base is one that [TempName] gives.
func IsTempName(base string) bool {
	return strings.HasPrefix(base, prefix) && strings.HasSuffix(base, suffix)
}

// Root is what a draft needs of an [os.Root].
type Root interface {
	OpenFile(name string, flags int, mode fs.FileMode) (*os.File, error)
	Lstat(name string) (fs.FileInfo, error)
	Rename(from, to string) error
	Remove(name string) error
	Chtimes(name string, accessed, modified time.Time) error
}

// Place is where a file is, or will be. Its handles must outlast the draft.
type Place struct {
	Root Root
	Name string
	// Folder, if set, is the one that holds Name. It spares opening that for each step.
	Folder *os.File
}

// open opens the file that old describes, and no other that has taken its name.
func (p Place) open(old fs.FileInfo, access int) (*os.File, error) {
	file, err := p.Root.OpenFile(p.Name, access|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	now, err := file.Stat()
	if err == nil && !os.SameFile(old, now) {
		err = callproto.Errorf(api.CodeFileChanged, "%q was replaced while it was being written: try again", p.Name)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

// A Draft is a file's next content, written beside it and then renamed over it.
// Where that cannot be done, it is copied into the file.
// Whoever makes one must discard it, published or not.
type Draft struct {
	*os.File
	// Modified is the time to give the file. Zero means now.
	Modified time.Time
	// CreateOnly makes Publish fail with [fs.ErrExist] rather than replace a file.
	CreateOnly bool
	// InPlace says that the draft will be, or has been, copied into the file.
	InPlace bool

	place     Place
	mode      fs.FileMode
	tempName  string // empty while the draft has no name
	elsewhere string // its path outside the root, if it has one
}

// New begins a draft. old is the regular file at that place, or nil.
func New(place Place, old fs.FileInfo, mode fs.FileMode) (*Draft, error) {
	d := &Draft{place: place, mode: mode}
	d.File = createUnnamed(place, d.modeOver(old))
	if d.File != nil {
		return d, nil
	}
	tempName := TempName(place.Name)
	file, err := place.Root.OpenFile(tempName, os.O_RDWR|os.O_CREATE|os.O_EXCL, d.modeOver(old))
	if err == nil {
		d.File, d.tempName = file, tempName
		return d, nil
	}
	if old == nil || !rulesOutRename(err) {
		return nil, err
	}
	switch elsewhere := d.createElsewhere(); {
	case elsewhere == nil:
		return d, nil
	case isShortage(elsewhere):
		return nil, elsewhere
	}
	return nil, err
}

func isShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM)
}

func (d *Draft) modeOver(old fs.FileInfo) fs.FileMode {
	switch {
	case d.mode != KeepMode:
		return d.mode
	case old != nil:
		return old.Mode().Perm()
	}
	return 0o666
}

// Publish puts the draft in the file's place. old is the regular file that is there
// now, or nil. To outlast a loss of power, the draft must have been flushed.
func (d *Draft) Publish(old fs.FileInfo) error {
	if d.InPlace {
		return d.copyOver(d.File, old)
	}
	if err := d.inherit(old); err != nil {
		return err
	}
	if d.tempName != "" {
		return d.rename(old)
	}
	if old == nil {
		// A link replaces nothing, so a new file needs no other name first.
		err := d.link(d.place.Name)
		if d.CreateOnly || !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	tempName := TempName(d.place.Name)
	if err := d.link(tempName); err != nil {
		return err
	}
	d.tempName = tempName
	return d.rename(old)
}

func (d *Draft) rename(old fs.FileInfo) (err error) {
	root := d.place.Root
	if err := d.Close(); err != nil {
		return err
	}
	if !d.Modified.IsZero() {
		if err := root.Chtimes(d.tempName, time.Time{}, d.Modified); err != nil {
			return err
		}
	}
	if d.CreateOnly {
		err = RenameIfAbsent(root, d.tempName, d.place.Name)
	} else {
		err = root.Rename(d.tempName, d.place.Name)
	}
	if err == nil {
		d.tempName = ""
	}
	if old == nil || !rulesOutRename(err) {
		return err
	}
	content, err := root.OpenFile(d.tempName, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer content.Close()
	return d.copyOver(content, old)
}

// inherit takes over the old file's owner, attributes and mode.
func (d *Draft) inherit(old fs.FileInfo) error {
	if old == nil && d.mode == KeepMode {
		return nil // the umask has had its say
	}
	if old != nil {
		keepOwner(d.File, old)
		if err := keepAttributes(d.place, old, d.File); isShortage(err) {
			return err
		}
	}
	return SetMode(d.File, d.modeOver(old))
}

// SetMode sets permission bits. A folder keeps its setgid and sticky bits, as it does
// with chmod. Bits that are right already are left alone, which spares file systems
// that have no modes.
func SetMode(file *os.File, mode fs.FileMode) error {
	info, err := file.Stat()
	if err != nil || info.Mode().Perm() == mode {
		return err
	}
	if info.IsDir() {
		mode |= info.Mode() & (fs.ModeSetgid | fs.ModeSticky)
	}
	return file.Chmod(mode)
}

// Discard frees what the draft holds.
func (d *Draft) Discard() {
	_ = d.Close()
	if d.tempName != "" {
		_ = d.place.Root.Remove(d.tempName)
	}
	if d.elsewhere != "" {
		_ = os.Remove(d.elsewhere)
	}
}

// checkThenRename stands in where the system has no rename that refuses to
// replace. A worker's lock on the folder keeps its other calls out of the gap.
func checkThenRename(root Root, from, to string) error {
	if _, err := root.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return root.Rename(from, to)
}
