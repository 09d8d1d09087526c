package files

import (
	"cmp"
	"context"
	"io/fs"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// heldPerDescriptor is the memory of a file that waits in a batch, with its names.
	heldPerDescriptor = 9 << 10
	// lastLockWait is how long a copy that was cut off waits to place its complete files.
	lastLockWait = 5 * time.Second
	// maxTreesNamed is more bytes of paths than a line of the audit log takes.
	maxTreesNamed = 8 << 10
)

// Unpack handles [api.OpUnpack].
func (s *Service) Unpack(ctx context.Context, in api.UnpackInput, stream *registry.Stream[[]byte, api.UnpackItem]) error {
	share, err := registry.Hold(ctx, registry.Cost{Memory: archiveBuffers, Descriptors: archive.LeastDescriptors})
	if err != nil {
		return err
	}
	defer share.Release()
	t, name, err := s.resolve(in.Path, toTarget)
	if err != nil {
		return err
	}
	if err := stream.Send(ctx, api.UnpackItem{RealPath: strings.ToValidUTF8(t.root.Abs(name), "\uFFFD")}); err != nil {
		return err
	}
	disk := &unpackDisk{ctx: ctx, workspace: s.workspace, tree: t, name: name, share: share, stream: stream}
	unpacker := archive.NewUnpacker(disk, in.Keep)
	err = archive.Decode(func() ([]byte, error) { return stream.Receive(ctx) }, unpacker)
	if ctx.Err() != nil {
		var cancel context.CancelFunc
		disk.ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), lastLockWait)
		defer cancel()
	}
	err = cmp.Or(err, unpacker.Close())
	if len(disk.trees) > 1 {
		err = cmp.Or(err, stream.Send(ctx, api.UnpackItem{Trees: disk.trees}))
	}
	return err
}

// unpackDisk is the root as an [archive.Disk], for one call.
type unpackDisk struct {
	ctx       context.Context
	workspace *workspace.Workspace
	tree      tree
	name      string // of the call's path
	share     *registry.Share
	stream    *registry.Stream[[]byte, api.UnpackItem]

	trees     []string
	treesSize int
}

func (d *unpackDisk) Locate(path string) (archive.Root, string, error) {
	d.nameTree(path)
	name, err := d.tree.root.Resolve("./" + d.name + "/" + path)
	return d.tree.root, name, err
}

// nameTree puts a path where a head can audit it, since that does not read the archive.
func (d *unpackDisk) nameTree(path string) {
	if path == "" || path == "." || d.treesSize > maxTreesNamed {
		return
	}
	d.trees = append(d.trees, strings.ToValidUTF8(path, "\uFFFD"))
	d.treesSize += len(path)
	if len(d.trees) == 1 {
		_ = d.stream.Send(d.ctx, api.UnpackItem{Trees: d.trees}) // a broken stream fails the next receive too
	}
}

func (d *unpackDisk) Check(name string, entry api.EntryType, old fs.FileInfo) error {
	if err := d.tree.root.CheckSecret(name, old); err != nil {
		return err
	}
	// A folder is only ever merged into. Anything else takes the name.
	if entry == api.TypeDirectory || old != nil && old.IsDir() {
		return nil
	}
	return d.tree.root.CheckMovable(name)
}

func (d *unpackDisk) Lock(name string) (func(), error) {
	if root, _ := d.workspace.Root(); root != d.tree.root {
		return nil, callproto.Errorf(callproto.CodeUnavailable, "the worker's root was moved or replaced during the copy: copy again")
	}
	return d.tree.lock(d.ctx, name)
}

func (d *unpackDisk) Reserve(descriptors int) error {
	return d.share.TryGrow(registry.Cost{Memory: descriptors * heldPerDescriptor, Descriptors: descriptors})
}

func (d *unpackDisk) Placed(files int) error {
	return d.stream.Send(d.ctx, api.UnpackItem{Files: files})
}

func (d *unpackDisk) Failed(at archive.Position, err error) error {
	err = workspace.Explain(at.OnDisk, err)
	if archive.IsFatal(err) {
		return err
	}
	failure := archive.FailureOf(at.Name, err)
	failure.Tree = at.Tree
	return d.stream.Send(d.ctx, api.UnpackItem{Failure: &failure})
}
