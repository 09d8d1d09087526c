package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

func isMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || callproto.CodeOf(err) == api.CodeFileNotFound
}

func localTypeOf(location Location) (api.EntryType, error) {
	info, err := os.Stat(location.String())
	if isMissing(err) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return archive.Describe(archive.Top, info).Type, nil
}

func readLocal(ctx context.Context, items []api.PackItem, request api.PackInput, sink archive.Sink) error {
	filter, err := archive.NewFilter(request.Exclude)
	if err != nil {
		return err
	}
	packer := archive.Packer{Sink: sink, ListOnly: request.ListOnly, Locate: func(at string) (archive.Source, error) {
		info, err := os.Stat(at)
		return archive.Source{
			Info: info,
			Open: func() (*os.File, fs.FileInfo, error) { return openRegular(at) },
			Walk: func(visit archive.Visit, skip func(error)) error {
				return localFolder(at).walk(ctx, archive.Top, visit, skip)
			},
		}, err
	}}
	for _, item := range items {
		if err := packer.Pack(ctx, item.Path, filter.Only(item.Only)); err != nil {
			return err
		}
	}
	return nil
}

// localFolder is the path of an [archive.Folder] on this machine.
type localFolder string

func (f localFolder) join(base string) string { return Location{Path: string(f)}.join(base).String() }

func (f localFolder) Lstat(base string) (fs.FileInfo, error) { return os.Lstat(f.join(base)) }

func (f localFolder) Readlink(base string) (string, error) { return os.Readlink(f.join(base)) }

func (f localFolder) Open(base string) (*os.File, fs.FileInfo, error) {
	return openRegular(f.join(base))
}

func openRegular(name string) (*os.File, fs.FileInfo, error) {
	file, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errors.New("it is no longer a regular file")
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, err
	}
	return file, info, nil
}

// walk visits all below the folder, which has this name in its tree.
func (f localFolder) walk(ctx context.Context, name string, visit archive.Visit, skip func(error)) error {
	entries, err := os.ReadDir(string(f))
	if err != nil && name == archive.Top {
		return err
	}
	if err != nil {
		skip(err)
	}
	for _, entry := range entries {
		below := path.Join(name, entry.Name())
		err := visit(f, below, entry.IsDir())
		if err == nil && entry.IsDir() {
			err = localFolder(f.join(entry.Name())).walk(ctx, below, visit, skip)
		}
		if err != nil && !errors.Is(err, fs.SkipDir) {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

func writeLocal(ctx context.Context, destination Location, keep api.Keep, results outcome, fill filler) error {
	disk := &localDisk{outcome: results, destination: destination}
	unpacker := archive.NewUnpacker(disk, keep)
	err := fill(ctx, unpacker)
	err = cmp.Or(err, unpacker.Close())
	if disk.root != nil {
		_ = disk.root.Close()
	}
	return err
}

// localDisk is the [archive.Disk] of a destination on this machine.
type localDisk struct {
	outcome
	destination Location

	// root confines all that is made, since the names come from a node. It is the
	// destination, or the folder above one that is a file or does not exist yet.
	root *os.Root
	top  string // the destination's name in root
}

func (d *localDisk) Locate(name string) (archive.Root, string, error) {
	if d.root == nil {
		if err := d.openRoot(); err != nil {
			return nil, "", err
		}
	}
	if name == archive.Top {
		return d.root, d.top, nil
	}
	// The user did not name this, and an earlier copy may have brought it from a node.
	// So a link here is followed only as far as the destination reaches.
	target, err := filepath.EvalSymlinks(filepath.Join(d.root.Name(), name))
	if err != nil {
		return d.root, name, nil //nolint:nilerr // nothing is there to follow
	}
	inside, err := filepath.Rel(d.root.Name(), target)
	if err != nil || !filepath.IsLocal(inside) {
		return nil, "", fmt.Errorf("%s is a link that leads out of %s; to write through it, give it as the destination",
			d.destination.join(name), d.destination)
	}
	return d.root, filepath.ToSlash(inside), nil
}

func (d *localDisk) openRoot() (err error) {
	folder, top := d.destination.String(), archive.Top
	if !d.inside {
		// Where the destination is a link, the file that it points to is the one replaced.
		if target, err := filepath.EvalSymlinks(folder); err == nil {
			folder = target
		}
		if info, err := os.Stat(folder); err != nil || !info.IsDir() {
			folder, top = filepath.Split(folder)
			folder = cmp.Or(folder, ".")
		}
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	folder, err = realPath(folder)
	if err != nil {
		return err
	}
	d.top = top
	d.root, err = os.OpenRoot(folder)
	return err
}

// realPath follows links before it looks at "..", which after one does not undo the step before it.
func realPath(name string) (string, error) {
	name, err := filepath.EvalSymlinks(name)
	if err != nil || filepath.IsAbs(name) {
		return name, err
	}
	here, err := os.Getwd()
	if err != nil {
		return "", err
	}
	here, err = filepath.EvalSymlinks(here)
	return filepath.Join(here, name), err
}

func (*localDisk) Check(string, api.EntryType, fs.FileInfo) error { return nil }

func (*localDisk) Lock(string) (func(), error) { return func() {}, nil }

func (*localDisk) Reserve(int) error { return nil }

// Failed names the destination, where the system's error would name a temporary file.
func (d *localDisk) Failed(at archive.Position, err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok && callproto.CodeOf(err) == callproto.CodeInternal {
		err = fmt.Errorf("%s: %w", d.destination.join(d.trees[at.Tree].name).join(at.Name), errno)
	}
	return d.outcome.Failed(at, err)
}
