package transfer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/api"
)

// localTree is a tree on this machine.
type localTree struct {
	top Location
	// root confines all that is made in a folder, since the names come from a
	// node. It is opened by mkdir of ".", which comes before any other entry.
	root *os.Root
}

func (t *localTree) path(name string) string { return t.top.join(name).String() }

func (t *localTree) stat(_ context.Context, name string) (api.Entry, error) {
	stat := os.Lstat
	if name == "." {
		stat = os.Stat
	}
	info, err := stat(t.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return api.Entry{}, nil
	}
	if err != nil {
		return api.Entry{}, err
	}
	entry := api.Entry{Path: name, Type: api.TypeOther, Mode: formatMode(info.Mode()), Modified: info.ModTime()}
	switch info.Mode().Type() {
	case 0:
		entry.Type, entry.Size = api.TypeFile, info.Size()
	case fs.ModeDir:
		entry.Type = api.TypeDirectory
	case fs.ModeSymlink:
		entry.Type = api.TypeSymlink
		entry.Target, err = os.Readlink(t.path(name))
		entry.Target = filepath.ToSlash(entry.Target)
	}
	return entry, err
}

func (t *localTree) list(ctx context.Context, skip func(error)) ([]api.Entry, error) {
	var entries []api.Entry
	err := fs.WalkDir(os.DirFS(t.path(".")), ".", func(name string, _ fs.DirEntry, err error) error {
		var entry api.Entry
		if err == nil && name != "." {
			entry, err = t.stat(ctx, name)
		}
		if err != nil {
			skip(fmt.Errorf("cannot copy %s: %w", t.path(name), err))
		} else if entry.Type != "" {
			entries = append(entries, entry)
		}
		return ctx.Err()
	})
	return entries, err
}

func (t *localTree) read(ctx context.Context, entry api.Entry, take func([]byte) error) (string, error) {
	file, err := os.Open(t.path(entry.Path))
	if err != nil {
		return "", err
	}
	defer file.Close()
	before, err := file.Stat()
	if err != nil {
		return "", err
	}
	hash := sha256.New()
	// Files of /proc claim a size of 0, so it only guides the buffer's.
	chunkSize := min(max(before.Size()+1, 4096), api.ChunkSize)
	for ended := false; !ended; {
		chunk := make([]byte, chunkSize)
		n, err := io.ReadFull(file, chunk)
		if ended = errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF); err != nil && !ended {
			return "", err
		}
		if n == 0 {
			break
		}
		hash.Write(chunk[:n])
		if err := cmp.Or(ctx.Err(), take(chunk[:n])); err != nil {
			return "", err
		}
	}
	after, err := file.Stat()
	if err == nil && (after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime())) {
		err = errors.New("it changed while it was being read; copy it again")
	}
	return hex.EncodeToString(hash.Sum(nil)), err
}

func (t *localTree) mkdir(_ context.Context, entry api.Entry) error {
	mode, _ := permissions(cmp.Or(entry.Mode, "700"))
	var err error
	if entry.Path != "." {
		err = t.root.MkdirAll(entry.Path, mode)
	} else if err = os.MkdirAll(t.path("."), 0o777); err == nil {
		t.root, err = os.OpenRoot(t.path("."))
	}
	if err != nil || entry.Mode == "" {
		return err
	}
	return t.root.Chmod(entry.Path, mode)
}

func (t *localTree) symlink(_ context.Context, entry api.Entry) error {
	if !staysInside(entry.Path, entry.Target) {
		return fmt.Errorf("it is a link to %s, which leads out of the copied folder", entry.Target)
	}
	temporary := temporaryName(entry.Path)
	if err := t.root.Symlink(filepath.FromSlash(entry.Target), temporary); err != nil {
		return err
	}
	if err := t.root.Rename(temporary, entry.Path); err != nil {
		return errors.Join(err, t.root.Remove(temporary))
	}
	return nil
}

// staysInside allows ".." only at a target's start: after a name, which may be
// another link, it could lead anywhere.
func staysInside(link, target string) bool {
	steps := strings.Split(filepath.ToSlash(target), "/")
	for len(steps) > 0 && (steps[0] == ".." || steps[0] == ".") {
		steps = steps[1:]
	}
	return !path.IsAbs(filepath.ToSlash(target)) && filepath.VolumeName(target) == "" && !slices.Contains(steps, "..") &&
		filepath.IsLocal(filepath.Join(path.Dir(link), target))
}

func (t *localTree) create(_ context.Context, entry api.Entry) (pendingFile, error) {
	if entry.Path == "." {
		var err error
		if entry.Path, err = t.openParent(); err != nil {
			return nil, err
		}
	}
	return newDownload(t.root, entry)
}

// openParent prepares for a tree that is one file, and returns its name. Where
// that is a link, the file that it points to is the one replaced.
func (t *localTree) openParent() (name string, err error) {
	target := t.path(".")
	if resolved, err := filepath.EvalSymlinks(target); err == nil {
		target = resolved
	}
	folder, name := filepath.Split(target)
	folder = cmp.Or(folder, ".")
	if err = os.MkdirAll(folder, 0o777); err == nil {
		t.root, err = os.OpenRoot(folder)
	}
	return name, err
}

func (t *localTree) close() {
	if t.root != nil {
		_ = t.root.Close()
	}
}
