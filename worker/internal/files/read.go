package files

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"math"
	"os"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/charset"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// maxRead fits a default frame even if JSON spends six bytes on each byte.
const maxRead = 8 << 20

// maxDecodedByte is the most UTF-8 that one byte in another character set gives.
const maxDecodedByte = 3

const readBuffer = 64 << 10

// ReadFile handles [api.OpReadFile].
func (s *Service) ReadFile(ctx context.Context, in api.ReadFileInput) (api.ReadFileOutput, error) {
	if err := cmp.Or(
		workspace.NotNegative("offset", in.Offset), workspace.NotNegative("length", in.Length),
		workspace.NotNegative("startLine", in.StartLine), workspace.NotNegative("lineCount", in.LineCount),
	); err != nil {
		return api.ReadFileOutput{}, err
	}
	if in.Offset > 0 && wantsText(in) {
		return api.ReadFileOutput{}, workspace.Invalid("offset counts bytes: leave it out with startLine, lineCount or charset").WithField("/offset")
	}
	size, err := s.sizeOf(ctx, in.Path)
	if err != nil {
		return api.ReadFileOutput{}, err
	}
	// The answer is expected to be as long as base64, until it is known.
	expected := base64.StdEncoding.EncodedLen(partSize(size, in))
	snapshot := 0
	if size <= maxRead {
		snapshot = int(size)
	}
	memory := max(snapshot+2*expected, resources.Sending*expected)
	share, err := await(ctx, memory, in.StartLine > 0 && size > maxRead)
	if err != nil {
		return api.ReadFileOutput{}, err
	}
	t, name, err := s.resolve(in.Path, toTarget)
	if err != nil {
		return api.ReadFileOutput{}, err
	}
	file, info, err := t.root.OpenRegular(name)
	if err != nil {
		return api.ReadFileOutput{}, err
	}
	defer file.Close()
	out, err := read(ctx, file, info.Size(), in)
	if err != nil {
		return api.ReadFileOutput{}, workspace.Explain(name, err)
	}
	return out, share.Grow(ctx, registry.Cost{Memory: max(resources.Sending*resources.JSONSize(out.Content)-memory, 0)})
}

func readLimit(in api.ReadFileInput) int { return int(min(cmp.Or(in.Length, maxRead), maxRead)) }

// partSize returns the most bytes that a read of a file of that size returns.
func partSize(size int64, in api.ReadFileInput) int {
	if in.Charset != "" {
		size = min(size, maxRead) * maxDecodedByte
	}
	return int(min(max(size-in.Offset, 0), int64(readLimit(in))))
}

func wantsText(in api.ReadFileInput) bool {
	return in.StartLine > 0 || in.LineCount > 0 || in.Charset != ""
}

func read(ctx context.Context, file *os.File, size int64, in api.ReadFileInput) (api.ReadFileOutput, error) {
	out := api.ReadFileOutput{Size: size}
	var source io.ReaderAt = file
	if size <= maxRead {
		// One snapshot, so that the hash is of the very bytes returned.
		whole, err := readAll(file, size, maxRead+1)
		if err != nil {
			return out, err
		}
		if len(whole) <= maxRead {
			source, out.Size, out.SHA256 = bytes.NewReader(whole), int64(len(whole)), hashBytes(whole)
		}
	}
	var reader io.Reader = contextReader{ctx, io.NewSectionReader(source, min(in.Offset, out.Size), math.MaxInt64)}
	if wantsText(in) {
		start := make([]byte, charset.MarkSize)
		n, _ := source.ReadAt(start, 0) // a fault shows again below
		found, err := charset.Find(in.Charset, start[:n])
		if err != nil {
			return out, err
		}
		if found != nil {
			reader, out.Charset = found.NewDecoder().Reader(reader), found.Name
		}
	}
	part, err := readPart(bufio.NewReaderSize(reader, readBuffer), in, partSize(out.Size, in))
	if err != nil {
		return out, err
	}
	if out.Truncated = part.more; part.more && out.Charset == "" {
		out.NextOffset = in.Offset + part.skipped + int64(len(part.data))
	}
	if in.Encoding == api.Base64 {
		out.Content, out.Encoding = base64.StdEncoding.EncodeToString(part.data), api.Base64
	} else {
		out.Content, out.Encoding = api.Encode(part.data)
	}
	return out, nil
}

type filePart struct {
	skipped int64 // bytes before startLine
	data    []byte
	more    bool
}

func readPart(reader *bufio.Reader, in api.ReadFileInput, mostBytes int) (filePart, error) {
	var part filePart
	if in.LineCount == 0 {
		part.data = make([]byte, 0, mostBytes+min(mostBytes, readBuffer))
	}
	limit := readLimit(in)
	first, wanted := max(in.StartLine, 1), cmp.Or(in.LineCount, math.MaxInt)
	for line := 1; line-first < wanted && len(part.data) <= limit; {
		piece, err := reader.ReadSlice('\n')
		if line < first {
			part.skipped += int64(len(piece))
		} else {
			part.data = append(part.data, piece...)
		}
		if err == nil {
			line++
		} else if errors.Is(err, io.EOF) {
			break
		} else if !errors.Is(err, bufio.ErrBufferFull) {
			return part, err
		}
	}
	if len(part.data) > limit {
		part.data, part.more = part.data[:limit], true
		// A caller who counts bytes gets exactly that many. Others get whole characters.
		if int64(limit) != in.Length || wantsText(in) && limit > 3 {
			part.data = part.data[:charset.Whole(part.data)]
		}
		return part, nil
	}
	next, _ := reader.Peek(1)
	part.more = len(next) > 0
	return part, nil
}
