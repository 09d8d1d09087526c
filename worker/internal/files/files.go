// Package files is the fs service. Its methods are the operations' handlers.
package files

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"io/fs"
	"strconv"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// Service serves the files under one root.
type Service struct {
	workspace *workspace.Workspace
	locks     folderLocks
	uploads   uploads
	bookmarks bookmarks
	notifiers *budget.Pool
	draining  context.Context // ends with Drain
	drain     context.CancelFunc
}

// New returns a service whose upload ids begin with replica and a dot.
func New(space *workspace.Workspace, replica string) *Service {
	draining, drain := context.WithCancel(context.Background())
	return &Service{
		draining: draining, drain: drain,
		workspace: space,
		locks:     folderLocks{held: map[string]*folderLock{}},
		bookmarks: bookmarks{byOwner: map[string][]*bookmark{}},
		notifiers: newNotifierPool(),
		uploads:   uploads{replica: replica, idleLimit: 10 * time.Minute, open: map[string]*upload{}, counts: map[string]int{}},
	}
}

// A tree is the service as one call sees it: with the folder that had the root's
// name when the call began.
type tree struct {
	root  *workspace.Root
	locks *folderLocks
}

func (s *Service) tree() (tree, error) {
	root, err := s.workspace.Root()
	return tree{root, &s.locks}, err
}

// resolve returns the present tree, and the name that a resolver of
// [workspace.Root] gives a caller's path in it.
func (s *Service) resolve(given string, resolver func(*workspace.Root, string) (string, error)) (tree, string, error) {
	t, err := s.tree()
	if err != nil {
		return t, "", err
	}
	name, err := resolver(t.root, given)
	return t, name, workspace.InField("/path", err)
}

// lightWork is the cost of a few system calls, with a thread to block in.
var lightWork = registry.Cost{Memory: 256 << 10, Descriptors: 4}

// heavyMemory is the memory from which filling it keeps a core busy.
const heavyMemory = 2 << 20

// await waits for the caller's turn at light work that needs so much more memory,
// and that may also be long.
func await(ctx context.Context, memory int, long bool) (*registry.Share, error) {
	cost := lightWork
	cost.Memory += memory
	cost.Busy = long || memory >= heavyMemory
	return registry.Work(ctx, cost)
}

// begin is resolve, in the caller's turn at light work.
func (s *Service) begin(ctx context.Context, given string, resolver func(*workspace.Root, string) (string, error)) (tree, string, error) {
	if _, err := await(ctx, 0, false); err != nil {
		return tree{}, "", err
	}
	return s.resolve(given, resolver)
}

// sizeOf returns the size of the file at a caller's path, for a call whose cost
// depends on it. A fault gives 0, and shows again when the file is opened.
func (s *Service) sizeOf(ctx context.Context, given string) (int64, error) {
	share, err := await(ctx, 0, false)
	if err != nil {
		return 0, err
	}
	defer share.Release()
	t, name, err := s.resolve(given, toTarget)
	if err != nil {
		return 0, err
	}
	info, err := t.root.Stat(name)
	if err != nil {
		return 0, resources.Shortage(err)
	}
	return info.Size(), nil
}

// readAll reads up to limit bytes of a file that is expected to have size, without
// the copies that a growing buffer makes.
func readAll(file io.Reader, size, limit int64) ([]byte, error) {
	buffer := bytes.NewBuffer(make([]byte, 0, min(size, limit)+bytes.MinRead))
	_, err := buffer.ReadFrom(io.LimitReader(file, limit))
	return buffer.Bytes(), err
}

// The resolvers.
var (
	toTarget = (*workspace.Root).Resolve
	toLink   = (*workspace.Root).ResolveLink
	toFolder = (*workspace.Root).ResolveFolder
)

// Drain ends the watches, which would never finish by themselves.
func (s *Service) Drain() { s.drain() }

// Close discards unfinished uploads.
func (s *Service) Close() { s.uploads.discardAll() }

func hashBytes(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func hashStream(ctx context.Context, reader io.Reader) (api.Written, error) {
	hash := sha256.New()
	size, err := io.Copy(hash, contextReader{ctx, reader})
	return api.Written{Size: size, SHA256: hex.EncodeToString(hash.Sum(nil))}, err
}

func (t tree) hashFile(ctx context.Context, name string) (string, error) {
	file, _, err := t.root.OpenRegular(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hashed, err := hashStream(ctx, file)
	return hashed.SHA256, workspace.Explain(name, err)
}

func checkHash(name, actual string, expected api.Hash) error {
	if strings.EqualFold(actual, string(expected)) {
		return nil
	}
	return callproto.Errorf(api.CodeHashMismatch,
		"%q has changed (its SHA-256 is %s): read it again and redo the change", name, actual)
}

// contextReader lets an abort end a long read.
type contextReader struct {
	ctx    context.Context // lives for one call
	reader io.Reader
}

func (r contextReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.reader.Read(p)
}

// parseMode returns fallback for an empty mode.
func parseMode(mode api.Mode, fallback fs.FileMode) (fs.FileMode, error) {
	if mode == "" {
		return fallback, nil
	}
	bits, err := strconv.ParseUint(string(mode), 8, 9)
	if err != nil {
		return 0, workspace.Invalid("mode %.20q is not octal from 000 to 777, such as 644", mode).WithField("/mode")
	}
	return fs.FileMode(bits), nil
}

func (t tree) describe(name string, info fs.FileInfo) api.Entry {
	entry := archive.Describe(strings.ToValidUTF8(name, "\uFFFD"), info)
	if entry.Type == api.TypeSymlink {
		target, _ := t.root.Readlink(name)
		entry.Target = strings.ToValidUTF8(target, "\uFFFD")
	}
	return entry
}
