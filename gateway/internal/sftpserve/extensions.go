package sftpserve

import (
	"cmp"
	"context"
	"math"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// An extension has the version that OpenSSH's PROTOCOL file gives it.
type extension struct {
	version string
	parse   parser
}

var extensions = map[string]extension{
	"posix-rename@openssh.com": {"1", ofTwo((*session).renameOver)},
	"hardlink@openssh.com":     {"1", ofTwo((*session).hardLink)},
	"statvfs@openssh.com":      {"2", ofOne((*session).space)},
	"fstatvfs@openssh.com":     {"2", ofOne((*session).spaceOfHandle)},
	"fsync@openssh.com":        {"1", ofOne((*session).sync)},
	"expand-path@openssh.com":  {"1", ofOne((*session).expandPath)},
	"lsetstat@openssh.com":     {"1", parseSetOnLink},
	"limits@openssh.com":       {"1", parseLimits},
	"copy-data":                {"1", parseCopy},
}

func (s *session) parseExtended(ctx context.Context, f *fields) answer {
	name := f.string()
	if known, ok := extensions[name]; ok {
		return known.parse(ctx, s, f)
	}
	return done(unsupported("the SFTP extension %.80q is not supported", name))
}

// parseLimits has OpenSSH read and write in pieces that are each one item.
func parseLimits(context.Context, *session, *fields) answer {
	return func() (reply, error) {
		return newReply(typeExtendedReply).uint64(maxPacket).uint64(api.MaxFileRead).uint64(api.MaxFileRead).uint64(maxHandles), nil
	}
}

func (s *session) space(ctx context.Context, given string) (reply, error) {
	const longestName = 255
	name, err := s.relative(given)
	if err != nil {
		return nil, err
	}
	volume, err := call[api.Volume](ctx, s, api.OpVolume, api.VolumeInput{Path: name})
	space := volume.Space
	if space == nil {
		return nil, cmp.Or(err, unsupported("%s does not tell the size of its file system", s.node))
	}
	r := newReply(typeExtendedReply).uint64(space.BlockSize).uint64(space.BlockSize)
	r = r.uint64(space.Blocks).uint64(space.FreeBlocks).uint64(space.AvailableBlocks)
	r = r.uint64(space.Files).uint64(space.FreeFiles).uint64(space.FreeFiles)
	return r.uint64(0).uint64(0).uint64(longestName), nil // no id, and no flags
}

func (s *session) spaceOfHandle(ctx context.Context, id string) (reply, error) {
	h, err := find[handle](s, id)
	if err != nil {
		return nil, err
	}
	return s.space(ctx, h.path())
}

func (s *session) sync(ctx context.Context, id string) (reply, error) {
	f, err := find[*file](s, id)
	if err != nil || f.writer == nil {
		return nil, err
	}
	return nil, f.writer.sync(ctx)
}

// expandPath takes ~ for the root, as scp does without asking.
func (s *session) expandPath(ctx context.Context, given string) (reply, error) {
	switch first, _, _ := strings.Cut(given, "/"); {
	case first == "~":
		given = "." + given[1:]
	case strings.HasPrefix(first, "~"):
		return nil, callproto.Errorf(api.CodeOutsideRoot, "%.80q: users' home folders are not known here: use a path in %s", first, s.root)
	}
	return s.realPath(ctx, given)
}

func parseSetOnLink(ctx context.Context, s *session, f *fields) answer {
	name, wanted := f.string(), f.attributes()
	return func() (reply, error) {
		entry, err := s.describe(ctx, name, true)
		switch {
		case err != nil:
			return nil, err
		case entry.Type == api.TypeSymlink:
			return nil, unsupported("a symbolic link's own mode and time cannot be set")
		}
		return nil, s.setAttributes(ctx, name, wanted)
	}
}

func parseCopy(ctx context.Context, s *session, f *fields) answer {
	sourceID, from, length := f.string(), f.offset(), f.offset()
	targetID, to := f.string(), f.offset()
	return func() (reply, error) {
		source, err := s.findReader(sourceID)
		if err != nil {
			return nil, err
		}
		target, err := s.findWriter(targetID)
		if err != nil {
			return nil, err
		}
		// The size is taken first, or a copy onto the same file's end would never finish.
		entry, err := source.reader.describe(ctx)
		if err != nil {
			return nil, err
		}
		length = min(cmp.Or(length, math.MaxInt64), entry.Size-from)
		for copied := int64(0); copied < length && err == nil; copied += copyStep {
			err = copyPart(ctx, source.reader, target.writer, from+copied, to+copied, min(copyStep, length-copied))
		}
		return nil, err
	}
}

// copyStep is how much of a copy is on its way at once.
const copyStep = 16 * api.MaxFileRead

// copyPart waits for all that it has started, even after a failure.
func copyPart(ctx context.Context, source reader, target writer, from, to, length int64) (failure error) {
	var reads []func() ([]byte, error)
	for offset := int64(0); offset < length; offset += api.MaxFileRead {
		reads = append(reads, source.read(ctx, from+offset, int(min(api.MaxFileRead, length-offset))))
	}
	var writes []func() error
	for i, wait := range reads {
		data, err := wait()
		failure = cmp.Or(failure, err)
		if failure == nil {
			writes = append(writes, target.write(ctx, to+int64(i)*api.MaxFileRead, data))
		}
	}
	for _, wait := range writes {
		failure = cmp.Or(failure, wait())
	}
	return failure
}
