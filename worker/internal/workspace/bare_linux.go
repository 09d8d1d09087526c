package workspace

import (
	"errors"
	"io"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// A bareFile is a regular file's descriptor. For a small file, making an [os.File]
// costs more than reading it. One goroutine owns it, and closes it once.
type bareFile struct {
	descriptor int
	size       int64 // when it was opened
	offset     int64
	atEnd      bool
}

// openBare returns nil unless base is plainly a regular file that may be read. Any
// doubt is left to [Folder.Open], which also words the errors.
func (f *Folder) openBare(base string) io.ReadSeekCloser {
	tree, linkless := f.handle.(linklessTree)
	if !linkless || f.root.secrets.check(f.Join(base), nil) != nil {
		return nil
	}
	descriptor, err := tree.open(base, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	var stat unix.Stat_t
	err = unix.Fstat(descriptor, &stat)
	maybeSecret := slices.ContainsFunc(f.root.secrets.files, func(secret secretFile) bool {
		return IdentityOf(secret.info).number == stat.Ino
	})
	if err != nil || stat.Mode&unix.S_IFMT != unix.S_IFREG || maybeSecret {
		_ = unix.Close(descriptor)
		return nil
	}
	return &bareFile{descriptor: descriptor, size: stat.Size}
}

func (b *bareFile) Read(p []byte) (int, error) {
	for !b.atEnd {
		n, err := unix.Pread(b.descriptor, p, b.offset)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil {
			return 0, err
		}
		b.offset += int64(n)
		// A short read that ends at the known size needs no empty one after it.
		b.atEnd = n < len(p) && (n == 0 || b.offset == b.size)
		if n > 0 || !b.atEnd {
			return n, nil
		}
	}
	return 0, io.EOF
}

func (b *bareFile) Seek(offset int64, whence int) (int64, error) {
	if whence != io.SeekStart {
		return 0, errors.ErrUnsupported
	}
	b.offset, b.atEnd = offset, false
	return offset, nil
}

func (b *bareFile) Close() error { return unix.Close(b.descriptor) }
