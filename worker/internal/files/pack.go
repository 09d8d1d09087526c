package files

import (
	"context"
	"io/fs"
	"os"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// archiveBuffers is the memory of a chunk, an item, a record and what waits in the
// connection's queue.
const archiveBuffers = 4 * api.ChunkSize

// Pack handles [api.OpPack].
func (s *Service) Pack(ctx context.Context, in api.PackInput, stream *registry.Stream[api.PackItem, []byte]) error {
	// It lasts as long as its reader likes, so it holds a share, and a turn only between items.
	cost := workspace.WalkCost
	cost.Memory += archiveBuffers
	share, err := registry.Hold(ctx, cost)
	if err != nil {
		return err
	}
	defer share.Release()
	filter, err := archive.NewFilter(in.Exclude)
	if err != nil {
		return workspace.InField("/exclude", err)
	}
	if err := share.TryGrow(registry.Cost{Memory: filter.Size()}); err != nil {
		return err
	}
	endStep := func() {}
	defer func() { endStep() }()
	encoder := archive.NewEncoder(func(item []byte) error {
		endStep()
		err := stream.Send(ctx, item)
		endStep = budget.TabOf(ctx).Step(ctx)
		return err
	})
	packer := archive.Packer{Sink: encoder, ListOnly: in.ListOnly}
	for item, err := range stream.All(ctx) {
		if err == nil {
			endStep()
			endStep = budget.TabOf(ctx).Step(ctx)
			err = s.packTree(ctx, &packer, share, item, filter)
		}
		if err != nil {
			return err
		}
	}
	return encoder.Flush()
}

func (s *Service) packTree(ctx context.Context, packer *archive.Packer, share *registry.Share, item api.PackItem, filter archive.Filter) error {
	extra := loan{share: share}
	defer extra.repay()
	packer.Charge = func(bytes int) error { return extra.take(registry.Cost{Memory: bytes}) }
	packer.Locate = func(given string) (archive.Source, error) { return s.locateSource(ctx, given, share) }
	if err := packer.Charge(archive.SizeOfOnly(item.Only)); err != nil {
		return err
	}
	return packer.Pack(ctx, item.Path, filter.Only(item.Only))
}

func (s *Service) locateSource(ctx context.Context, given string, share *registry.Share) (archive.Source, error) {
	t, name, err := s.resolve(given, toTarget)
	if err != nil {
		return archive.Source{}, err
	}
	info, err := t.root.Stat(name)
	return archive.Source{
		Info: info,
		Open: func() (*os.File, fs.FileInfo, error) { return t.root.OpenRegular(name) },
		Walk: func(visit archive.Visit, skip func(error)) error {
			extra := loan{share: share}
			defer extra.repay()
			return t.root.Walk(ctx, name, workspace.Walk{
				Grow: extra.take, Skip: skip,
				Visit: func(folder *workspace.Folder, entry workspace.Entry) error {
					return visit(folder, workspace.Below(name, folder.Join(entry.Name)), entry.IsFolder)
				},
			})
		},
	}, workspace.Explain(name, err)
}

// A loan is the part of a share that one step of a long call needs.
type loan struct {
	share *registry.Share
	taken registry.Cost
}

// take does not wait, since those who hold the room may never give it back.
func (l *loan) take(cost registry.Cost) error {
	if err := l.share.TryGrow(cost); err != nil {
		return err
	}
	l.taken.Memory += cost.Memory
	l.taken.Descriptors += cost.Descriptors
	return nil
}

func (l *loan) repay() { l.share.Shrink(l.taken) }
