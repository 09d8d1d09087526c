package archive

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash/maphash"
	"io"
	"io/fs"
	"math"
	"os"
	"path"
	"path/filepath"
	"unicode/utf8"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Folder is a folder that a walk is in.
type Folder interface {
	Lstat(base string) (fs.FileInfo, error)
	Readlink(base string) (string, error)
	// Open opens a regular file, and refuses anything else.
	Open(base string) (*os.File, fs.FileInfo, error)
}

// Visit sees an entry by its name in the tree. It returns [fs.SkipDir] to keep out
// of a folder, and any other error to end the walk.
type Visit func(in Folder, name string, isFolder bool) error

// Source is a tree on a disk.
type Source struct {
	// Info describes what the tree's path leads to.
	Info fs.FileInfo
	// Open is for a tree that is one file.
	Open func() (*os.File, fs.FileInfo, error)
	// Walk is for a folder. It follows no links, and tells skip what it cannot read.
	Walk func(visit Visit, skip func(error)) error
}

// Packer reads trees into a sink.
type Packer struct {
	Sink Sink
	// ListOnly leaves out the files' content.
	ListOnly bool
	// Locate finds the tree at a path, following links.
	Locate func(path string) (Source, error)
	// Charge, if set, is told of memory that grows with a tree, until Pack returns.
	Charge func(bytes int) error

	buffer []byte
}

// Pack sends the tree at a path. What cannot be read goes to the sink's Skip.
func (p *Packer) Pack(ctx context.Context, at string, filter Filter) error {
	source, err := p.Locate(at)
	var found survey
	admitted := err == nil && filter.AdmitsTree(at, source.Info.IsDir())
	if admitted {
		found, err = p.survey(source, filter)
	}
	if err := p.Sink.Begin(at, found.bytes); err != nil {
		return err
	}
	switch {
	case err != nil:
		return p.skip(Top, err)
	case !admitted:
		return nil
	case !source.Info.IsDir():
		return p.addFile(ctx, Top, source.Info, source.Open)
	}
	if err := p.Sink.Add(Describe(Top, source.Info), nil); err != nil {
		return err
	}
	var ended error // by the sink, while it was told of a skip
	err = source.Walk(func(in Folder, name string, isFolder bool) error {
		if ended != nil {
			return ended
		}
		if !filter.Admits(name, isFolder) || isFolder && !found.folders[maphash.String(found.seed, name)] {
			return fs.SkipDir
		}
		return p.add(ctx, in, name)
	}, func(err error) {
		if ended == nil {
			ended = p.skip("", err)
		}
	})
	return cmp.Or(ended, err)
}

// A survey is what a tree held before its copy began. Only these folders are copied,
// so that a folder that is copied into itself comes to an end.
type survey struct {
	bytes   int64
	seed    maphash.Seed
	folders map[uint64]bool
}

func (p *Packer) survey(source Source, filter Filter) (survey, error) {
	if !source.Info.IsDir() {
		return survey{bytes: source.Info.Size()}, nil
	}
	const foldersPerCharge, bytesPerFolder = 1024, 40
	found := survey{seed: maphash.MakeSeed(), folders: map[uint64]bool{}}
	err := source.Walk(func(in Folder, name string, isFolder bool) error {
		switch {
		case !filter.Admits(name, isFolder):
			return fs.SkipDir
		case isFolder:
			found.folders[maphash.String(found.seed, name)] = true
			if p.Charge != nil && len(found.folders)%foldersPerCharge == 0 {
				return p.Charge(foldersPerCharge * bytesPerFolder)
			}
		case !p.ListOnly:
			if info, err := in.Lstat(path.Base(name)); err == nil && info.Mode().IsRegular() {
				found.bytes += info.Size()
			}
		}
		return nil
	}, func(error) {}) // the second walk meets it again
	return found, err
}

func (p *Packer) skip(name string, err error) error {
	if IsFatal(err) {
		return err
	}
	return p.Sink.Skip(name, err)
}

// add returns [fs.SkipDir] unless it has sent a folder.
func (p *Packer) add(ctx context.Context, in Folder, name string) error {
	base := path.Base(name)
	info, err := in.Lstat(base)
	switch {
	case errors.Is(err, fs.ErrNotExist): // it has just vanished
		return fs.SkipDir
	case err != nil:
		err = p.skip(name, err)
	case !utf8.ValidString(base):
		err = p.skip(name, callproto.Errorf(api.CodeEncoding, "its name is not UTF-8; rename it"))
	case info.IsDir():
		return p.Sink.Add(Describe(name, info), nil)
	case info.Mode()&fs.ModeSymlink != 0:
		err = p.addLink(in, name, info)
	default:
		err = p.addFile(ctx, name, info, func() (*os.File, fs.FileInfo, error) { return in.Open(base) })
	}
	return cmp.Or(err, fs.SkipDir)
}

func (p *Packer) addLink(in Folder, name string, info fs.FileInfo) error {
	target, err := in.Readlink(path.Base(name))
	if err == nil && !utf8.ValidString(target) {
		err = callproto.Errorf(api.CodeEncoding, "it is a link whose target is not UTF-8")
	}
	if err != nil {
		return p.skip(name, err)
	}
	entry := Describe(name, info)
	entry.Target = filepath.ToSlash(target)
	return p.Sink.Add(entry, nil)
}

func (p *Packer) addFile(ctx context.Context, name string, info fs.FileInfo, open func() (*os.File, fs.FileInfo, error)) error {
	entry := Describe(name, info)
	if err := CheckReplaceable(entry.Type, ""); err != nil {
		return p.skip(name, err)
	}
	if p.ListOnly {
		return p.Sink.Add(entry, nil)
	}
	file, info, err := open()
	if err != nil {
		return p.skip(name, err)
	}
	defer file.Close()
	if p.buffer == nil {
		p.buffer = make([]byte, api.ChunkSize)
	}
	return p.Sink.Add(Describe(name, info), func(take func([]byte) error) (string, error) {
		return ReadFile(ctx, file, info, p.buffer, take)
	})
}

// ReadFile is the [Content] of a file that was just opened, and that info describes.
// One that grows, as a log does, is read as long as it was at first. One that is
// changed in any other way fails.
func ReadFile(ctx context.Context, file *os.File, info fs.FileInfo, buffer []byte, take func([]byte) error) (string, error) {
	limit := info.Size()
	if limit == 0 { // as the files of /proc claim
		limit = math.MaxInt64
	}
	checksum, size, err := hashChunks(ctx, io.LimitReader(file, limit), buffer, take)
	if err != nil {
		return "", err
	}
	if after, err := file.Stat(); err == nil && after.Size() == info.Size() && after.ModTime().Equal(info.ModTime()) {
		return checksum, nil
	}
	// Something wrote to it. That did no harm if the part that was read is still the same.
	again, _, err := hashChunks(ctx, io.NewSectionReader(file, 0, size), buffer, func([]byte) error { return nil })
	if err == nil && (again != checksum || size < info.Size()) {
		err = callproto.Errorf(api.CodeFileChanged, "%q was changed while it was being read: try again", info.Name())
	}
	if err != nil {
		return "", err
	}
	return checksum, nil
}

func hashChunks(ctx context.Context, reader io.Reader, buffer []byte, take func([]byte) error) (checksum string, size int64, err error) {
	hash := sha256.New()
	for ctx.Err() == nil {
		n, readErr := reader.Read(buffer)
		if n > 0 {
			size += int64(n)
			hash.Write(buffer[:n])
			if err := take(buffer[:n]); err != nil {
				return "", size, err
			}
		}
		if errors.Is(readErr, io.EOF) {
			return hex.EncodeToString(hash.Sum(nil)), size, nil
		}
		if readErr != nil {
			return "", size, readErr
		}
	}
	return "", size, ctx.Err()
}
