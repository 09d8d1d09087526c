package remote

import (
	"context"
	"io"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// itemSize is the most input in one item, so that other calls can pass.
const itemSize = 64 << 10

type attachment = client.Stream[[]byte, callproto.Item]

// tryWithStream is [Session.tryWithCalls] over one call that carries raw bytes
// both ways. It also reports whether the worker took that call.
func (s *Session) tryWithStream() (taken bool, err error) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	in := api.JobAttachInput{JobOutputInput: s.position, Writer: s.writer, InputOffset: s.input.oldest()}
	stream, err := client.Open[[]byte, callproto.Item](ctx, s.Client, "/"+s.Name+api.OpJobAttach, in)
	if err != nil {
		return false, err
	}
	defer stream.Close()
	for current := api.JobItemStdout; ; {
		item, data, err := s.nextItem(ctx, stream, current)
		if err == nil {
			taken = true
			err = s.receive(item, data)
		}
		if err != nil {
			return taken, err
		}
		switch item.Type {
		case api.JobItemStart:
			s.connected(ctx, &helpers, func() { s.stream(ctx, stream, in.InputOffset) })
		case api.JobItemStdout, api.JobItemStderr:
			current = item.Type
		case api.JobItemInput:
			s.input.release(item.Taken)
		}
	}
}

// nextItem gives bytes the form of an item of the current stream.
func (s *Session) nextItem(ctx context.Context, stream *attachment, current api.JobItemType) (item api.JobItem, data []byte, err error) {
	received, err := stream.Receive(ctx)
	switch {
	case err == io.EOF: //nolint:errorlint // a failure may wrap an EOF
		return item, nil, errNoExit
	case err != nil:
		return item, nil, err
	}
	if data, isBytes := received.Bytes(); isBytes {
		return api.JobItem{Type: current, Next: s.position.Offset + int64(len(data))}, data, nil
	}
	item, err = wire.UnmarshalOutput[api.JobItem](received.JSON())
	if err == nil {
		data, err = api.Decode(item.Data, item.Encoding)
	}
	return item, data, err
}

// stream sends the input from an offset. Any failure also ends the output.
func (s *Session) stream(ctx context.Context, stream *attachment, offset int64) {
	for {
		data, last, err := s.input.next(ctx, offset, itemSize)
		if err == nil && len(data) > 0 {
			err = stream.Send(ctx, data)
		}
		if err != nil {
			return
		}
		offset += int64(len(data))
		if last {
			stream.CloseSend()
			return
		}
	}
}
