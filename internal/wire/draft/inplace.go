package draft

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/errno"
)

// rulesOutRename reports whether a file may be writable though it could not be
// replaced: it is a mount point, or its folder is read-only or sticky.
func rulesOutRename(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errno.Is(err, syscall.EROFS) ||
		errors.Is(err, syscall.EBUSY) || errno.Is(err, syscall.EXDEV)
}

// createElsewhere gives a draft a file outside the folder that it may not write to.
func (d *Draft) createElsewhere() (err error) {
	// A container with a read-only file system often has only the second.
	for _, folder := range []string{os.TempDir(), "/dev/shm"} {
		d.File, err = os.CreateTemp(folder, prefix+"*"+suffix)
		if err == nil {
			d.InPlace = true
			if os.Remove(d.Name()) != nil { // Windows keeps an open file
				d.elsewhere = d.Name()
			}
			return nil
		}
	}
	return err
}

// copyOver writes content into the draft's file, which stays the same file. That is
// not all or nothing, so once begun it does not stop for an abort.
func (d *Draft) copyOver(content *os.File, old fs.FileInfo) error {
	file, err := d.place.open(old, os.O_WRONLY)
	if err != nil {
		return err
	}
	defer file.Close()
	staged, err := content.Stat()
	if err != nil {
		return err
	}
	mode := d.modeOver(old)
	copyPart := func(from, to int64) error {
		_, err := io.Copy(io.NewOffsetWriter(file, from), io.NewSectionReader(content, from, to-from))
		return err
	}

	// What makes the file longer comes first, since a full disk can then be undone.
	common := min(old.Size(), staged.Size())
	err = copyPart(common, staged.Size())
	if err == nil && mode != old.Mode().Perm() {
		err = file.Chmod(mode)
	}
	if err != nil {
		_ = file.Truncate(old.Size())
		return err
	}
	if err := cmp.Or(copyPart(0, common), file.Truncate(staged.Size()), file.Sync()); err != nil {
		return callproto.Errorf(api.CodeIO,
			"%q could only be written in place, which failed halfway (%v): it is damaged, so write all of it again", d.place.Name, err)
	}
	d.InPlace = true
	if !d.Modified.IsZero() {
		_ = d.place.Root.Chtimes(d.place.Name, time.Time{}, d.Modified) // only its owner may
	}
	return nil
}
