package sftpserve

import (
	"context"
	"errors"
	"io"
	"path"
	"strings"
	"unicode/utf8"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// unknownRoot stands for the root of a worker that does not tell this caller its path. With "/",
// a file sent to /tmp would land below the root without a word.
const unknownRoot = "/alknet-root"

func (s *session) findRoot(ctx context.Context) error {
	volume, err := client.Call[api.Volume](ctx, s.client, "/"+s.node+api.OpVolume, api.VolumeInput{})
	s.root = path.Join("/", volume.Root) // on Windows that gives /C:/work
	switch callproto.CodeOf(err) {
	case callproto.CodeNotFound:
		s.rootHidden = s.needsNewer("an absolute path")
	case callproto.CodeForbidden: // as for a reader that was invited before the operation existed
		s.rootHidden = callproto.Errorf(callproto.CodeForbidden, "use a relative path, since an absolute one needs more: %s", callproto.AsError(err).Message)
	default:
		return err
	}
	s.root = unknownRoot
	_, err = s.describe(ctx, ".", false)
	return err
}

// relative returns a client's path as the worker takes it. The worker would look for
// any absolute path below its root, so those outside are refused here.
func (s *session) relative(given string) (string, error) {
	if !utf8.ValidString(given) {
		return "", callproto.Errorf(callproto.CodeInvalidInput, "the name %.200q is not UTF-8: rename the file, or use rsync", given)
	}
	if !path.IsAbs(given) {
		return "./" + given, nil
	}
	// Cleaning comes second, since it is wrong for a ".." that follows a link.
	for _, spelling := range []string{given, path.Clean(given)} {
		rest, found := strings.CutPrefix(spelling, strings.TrimSuffix(s.root, "/"))
		if found && (rest == "" || rest[0] == '/') {
			return "." + rest, nil
		}
	}
	if s.rootHidden != nil {
		return "", s.rootHidden
	}
	return "", callproto.Errorf(api.CodeOutsideRoot, "%.200q is outside %s, the root of %s's files: use a path in it", given, s.root, s.node)
}

// describe takes a client's path, or one that relative has returned.
func (s *session) describe(ctx context.Context, given string, noFollow bool) (api.Entry, error) {
	name, err := s.relative(given)
	if err != nil {
		return api.Entry{}, err
	}
	return call[api.Entry](ctx, s, api.OpStat, api.StatInput{Path: name, NoFollow: noFollow})
}

// split takes a path apart without cleaning it.
func split(name string) (folder, base string) {
	folder, base = path.Split(strings.TrimRight(name, "/"))
	return folder + ".", base
}

// inFolder is relative for something that is about to be made. The operations would
// make missing folders above it, where an SFTP client expects a failure.
func (s *session) inFolder(ctx context.Context, given string) (string, error) {
	name, err := s.relative(given)
	if err != nil {
		return "", err
	}
	folder, _ := split(name)
	_, err = s.describe(ctx, folder, false)
	return name, err
}

func (s *session) stat(ctx context.Context, given string) (reply, error) {
	entry, err := s.describe(ctx, given, false)
	return newReply(typeAttrs).attributes(entry), err
}

func (s *session) lstat(ctx context.Context, given string) (reply, error) {
	entry, err := s.describe(ctx, given, !strings.HasSuffix(given, "/"))
	return newReply(typeAttrs).attributes(entry), err
}

// realPath lets the last element be missing, as OpenSSH does.
func (s *session) realPath(ctx context.Context, given string) (reply, error) {
	entry, err := s.describe(ctx, given, false)
	base := ""
	if callproto.CodeOf(err) == api.CodeFileNotFound {
		var folder string
		folder, base = split(given)
		entry, err = s.describe(ctx, folder, false)
	}
	return nameReply(path.Join(s.root, entry.Path, base)), err
}

func (s *session) readLink(ctx context.Context, given string) (reply, error) {
	entry, err := s.describe(ctx, given, true)
	if err == nil && entry.Type != api.TypeSymlink {
		err = callproto.Errorf(callproto.CodeInvalidInput, "%.200q is not a symbolic link", given)
	}
	return nameReply(entry.Target), err
}

func (s *session) setAttributes(ctx context.Context, given string, wanted attributes) error {
	name, err := s.relative(given)
	if err != nil {
		return err
	}
	if wanted.Attributes == (api.Attributes{}) {
		return wanted.unsettable()
	}
	_, err = call[api.Done](ctx, s, api.OpSetAttributes, api.SetAttributesInput{Path: name, Attributes: wanted.Attributes})
	if _, lacking := errors.AsType[unsupportedError](err); lacking && wanted.Attributes == (api.Attributes{Mode: wanted.Mode}) {
		// A recursive copy ends each folder so, and an older worker has another way.
		if entry, _ := s.describe(ctx, name, false); entry.Type == api.TypeDirectory {
			_, err = call[api.Done](ctx, s, api.OpMkdir, api.MkdirInput{Path: name, Mode: wanted.Mode})
		}
	}
	if err != nil {
		return err
	}
	return wanted.unsettable()
}

func (s *session) mkdir(ctx context.Context, given string, wanted attributes) error {
	name, err := s.inFolder(ctx, given)
	if err != nil {
		return err
	}
	if _, err := s.describe(ctx, name, true); err == nil {
		return callproto.Errorf(api.CodeAlreadyExists, "%.200q exists", given)
	}
	// The worker applies its umask only when it is given no mode, so the usual one stands in.
	const usualUmask = 0o022
	in := api.MkdirInput{Path: name}
	if wanted.Mode != "" && wanted.Mode != "777" {
		in.Mode = modeOf(wanted.permissions &^ usualUmask)
	}
	_, err = call[api.Done](ctx, s, api.OpMkdir, in)
	return err
}

func (s *session) removeFile(ctx context.Context, given string) (reply, error) {
	return nil, s.remove(ctx, given, false)
}

func (s *session) removeFolder(ctx context.Context, given string) (reply, error) {
	return nil, s.remove(ctx, given, true)
}

func (s *session) remove(ctx context.Context, given string, wantsFolder bool) error {
	entry, err := s.describe(ctx, given, true)
	switch isFolder := entry.Type == api.TypeDirectory; {
	case err != nil:
		return err
	case isFolder && !wantsFolder:
		return callproto.Errorf(api.CodeNotAFile, "%.200q is a folder: use rmdir", given)
	case wantsFolder && !isFolder:
		return callproto.Errorf(api.CodeNotADirectory, "%.200q is not a folder", given)
	}
	_, err = call[api.Done](ctx, s, api.OpRemove, api.RemoveInput{Path: "./" + entry.Path})
	if callproto.CodeOf(err) == api.CodeNotEmpty { // the worker's remedy is not one that SFTP has
		return callproto.Errorf(api.CodeNotEmpty, "%.200q is not empty", given)
	}
	return err
}

func (s *session) renameIfAbsent(ctx context.Context, from, to string) error {
	return s.move(ctx, from, to, false)
}

func (s *session) renameOver(ctx context.Context, from, to string) error {
	return s.move(ctx, from, to, true)
}

func (s *session) move(ctx context.Context, from, to string, overwrite bool) (err error) {
	in := api.MoveInput{Overwrite: overwrite}
	if in.From, err = s.relative(from); err != nil {
		return err
	}
	if in.To, err = s.inFolder(ctx, to); err != nil {
		return err
	}
	_, err = call[api.Done](ctx, s, api.OpMove, in)
	return err
}

// symlink takes the target first, as OpenSSH and the clients that follow it do.
func (s *session) symlink(ctx context.Context, target, given string) error {
	name, err := s.inFolder(ctx, given)
	if err != nil {
		return err
	}
	if path.IsAbs(target) { // the worker makes only relative links
		below, err := s.relative(target)
		if err != nil {
			return err
		}
		parent, _ := split(name)
		folder, err := s.describe(ctx, parent, false)
		if err != nil {
			return err
		}
		depth := strings.Count(path.Join("/", folder.Path, "link"), "/") - 1
		target = path.Join(strings.Repeat("../", depth), below)
	}
	_, err = call[api.Done](ctx, s, api.OpSymlink, api.SymlinkInput{Path: name, Target: target})
	return err
}

func (s *session) hardLink(ctx context.Context, existing, given string) (err error) {
	var in api.LinkInput
	if in.Existing, err = s.relative(existing); err != nil {
		return err
	}
	if in.Path, err = s.relative(given); err != nil {
		return err
	}
	_, err = call[api.Done](ctx, s, api.OpLink, in)
	return err
}

// pageSize keeps a page of the longest names within one packet.
const pageSize = 128

// A folder is a listing that is being read.
type folder struct {
	name string
	page api.ListOutput // what has not been sent
	// skipped is the first thing that the worker could not list.
	skipped string
}

func (f *folder) path() string            { return f.name }
func (f *folder) abandon(context.Context) {}

func (s *session) openFolder(ctx context.Context, given string) (reply, error) {
	return s.newHandle(given, func(name string) (handle, error) {
		f := &folder{name: name}
		return f, s.turnPage(ctx, f)
	})
}

func (s *session) turnPage(ctx context.Context, f *folder) error {
	page, err := call[api.ListOutput](ctx, s, api.OpList, api.ListInput{Path: f.name, Limit: pageSize, Cursor: f.page.NextCursor})
	if err != nil {
		return err
	}
	f.page = page
	if f.skipped == "" && len(page.Skipped) > 0 {
		f.skipped = page.Skipped[0]
	}
	return nil
}

func (s *session) readFolder(ctx context.Context, id string) (reply, error) {
	f, err := find[*folder](s, id)
	if err == nil && len(f.page.Entries) == 0 && f.page.Truncated {
		err = s.turnPage(ctx, f)
	}
	switch {
	case err != nil:
		return nil, err
	case len(f.page.Entries) == 0 && f.skipped != "":
		return nil, callproto.Errorf(api.CodeIO, "the listing is not complete: %s", f.skipped)
	case len(f.page.Entries) == 0:
		return nil, io.EOF
	}
	names := newReply(typeName).uint32(uint32(len(f.page.Entries)))
	for _, entry := range f.page.Entries {
		names = names.string(path.Base(entry.Path)).string(longName(entry)).attributes(entry)
	}
	f.page.Entries = nil
	return names, nil
}
