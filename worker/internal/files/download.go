package files

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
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
	// A file that grows, as a log does, is sent as long as it was at first.
	reader := contextReader{ctx, io.LimitReader(file, before.Size())}
	hash, chunk := sha256.New(), make([]byte, chunkSize)
	for {
		n, err := reader.Read(chunk)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", workspace.Explain(name, err)
		}
		hash.Write(chunk[:n])
		if !send(api.DownloadItem{Data: chunk[:n]}) {
			return "", errUnsubscribed
		}
	}
	sum = hex.EncodeToString(hash.Sum(nil))
	if after, err := file.Stat(); err == nil && after.Size() == before.Size() && after.ModTime().Equal(before.ModTime()) {
		return sum, nil
	}
	// Something wrote to it. That did no harm if the part sent is still the same.
	if again, err := hashStream(ctx, io.NewSectionReader(file, 0, before.Size())); err != nil || again.SHA256 != sum || again.Size != before.Size() {
		return "", callproto.Errorf(api.CodeFileChanged, "%q was changed while it was being read: try again", name)
	}
	return sum, nil
}
