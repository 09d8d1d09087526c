package files

import (
	"context"
	"encoding/base64"
	"errors"
	"iter"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// leastChunk is for a file that is small at first sight, and then is replaced.
const leastChunk = 4 << 10

// Download handles [api.OpDownload]. An item's Data is valid until the next.
func (s *Service) Download(ctx context.Context, in api.DownloadInput) iter.Seq2[api.DownloadItem, error] {
	return func(yield func(api.DownloadItem, error) bool) {
		sum, err := s.download(ctx, in.Path, func(item api.DownloadItem) bool { return yield(item, nil) })
		if !errors.Is(err, errUnsubscribed) {
			yield(api.DownloadItem{SHA256: sum}, err)
		}
	}
}

func (s *Service) download(ctx context.Context, given string, send func(api.DownloadItem) bool) (sum string, err error) {
	size, err := s.sizeOf(ctx, given)
	if err != nil {
		return "", err
	}
	// A download has a chunk in hand, one that waits for the caller, and one in the connection's queue.
	chunkSize := int(min(max(size, leastChunk), api.ChunkSize))
	share, err := registry.Hold(ctx, registry.Cost{Memory: chunkSize + 2*base64.StdEncoding.EncodedLen(chunkSize), Descriptors: 1})
	if err != nil {
		return "", err
	}
	defer share.Release()
	t, name, err := s.resolve(given, toTarget)
	if err != nil {
		return "", err
	}
	file, before, err := t.root.OpenRegular(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	if !send(api.DownloadItem{File: new(t.describe(name, before))}) {
		return "", errUnsubscribed
	}
	sum, err = archive.ReadFile(ctx, file, before, make([]byte, chunkSize), func(chunk []byte) error {
		if !send(api.DownloadItem{Data: chunk}) {
			return errUnsubscribed
		}
		return nil
	})
	if errors.Is(err, errUnsubscribed) {
		return "", err
	}
	return sum, workspace.Explain(name, err)
}
