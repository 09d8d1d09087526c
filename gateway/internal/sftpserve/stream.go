package sftpserve

import (
	"cmp"
	"context"
	"io"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// A streamedFile is a file that the node keeps open for one call, which answers each
// item in order.
type streamedFile struct {
	call *client.Stream[any, callproto.Item]
	// position is where the node will write the next bytes. The sender owns it.
	position int64
	// failure is why the call has ended. The receiver owns it.
	failure error
}

var errOutOfStep = callproto.Errorf(callproto.CodeInternal, "the node's answers do not match the requests on an open file")

func (s *session) openStream(ctx context.Context, op string, input any) (*streamedFile, error) {
	call, err := client.Open[any, callproto.Item](ctx, s.client, "/"+s.node+op, input)
	if err != nil {
		return nil, err
	}
	f := &streamedFile{call: call}
	if _, err := f.nextAnswer(ctx); err != nil {
		call.Close()
		return nil, err
	}
	return f, nil
}

// send leaves a failure for next to report, so that it comes in its turn.
func (f *streamedFile) send(ctx context.Context, item any) {
	if f.call.Send(ctx, item) != nil {
		f.call.Close()
	}
}

func (f *streamedFile) next(ctx context.Context) (item callproto.Item, err error) {
	if f.failure == nil {
		item, f.failure = f.call.Receive(ctx)
	}
	if f.failure == io.EOF { //nolint:errorlint // never wrapped; it must not pass for the file's end
		f.failure = errOutOfStep
	}
	return item, f.failure
}

func (f *streamedFile) nextAnswer(ctx context.Context) (api.FileAnswer, error) {
	item, err := f.next(ctx)
	if err != nil {
		return api.FileAnswer{}, err
	}
	answer, err := wire.UnmarshalOutput[api.FileAnswer](item.JSON())
	if err == nil && answer.Refused != nil {
		err = callproto.Errorf(callproto.Code(answer.Refused.Code), "%s", answer.Refused.Message)
	}
	return answer, err
}

func (f *streamedFile) ask(ctx context.Context, request api.FileRequest) (api.FileAnswer, error) {
	f.send(ctx, request)
	return f.nextAnswer(ctx)
}

func (f *streamedFile) read(ctx context.Context, offset int64, length int) func() ([]byte, error) {
	f.send(ctx, api.FileRequest{Type: api.FileRead, Offset: offset, Length: length})
	return func() ([]byte, error) {
		item, err := f.next(ctx)
		data, isBytes := item.Bytes()
		if err == nil && !isBytes {
			err = errOutOfStep
		}
		return data, err
	}
}

func (f *streamedFile) write(ctx context.Context, offset int64, data []byte) func() error {
	seeks := offset != f.position
	if seeks {
		f.send(ctx, api.FileRequest{Type: api.FileSeek, Offset: offset})
	}
	f.send(ctx, data)
	f.position = offset + int64(len(data))
	return func() error {
		if seeks {
			_, _ = f.next(ctx) // a failure lasts
		}
		_, err := f.next(ctx)
		return err
	}
}

func (f *streamedFile) describe(ctx context.Context) (api.Entry, error) {
	answer, err := f.ask(ctx, api.FileRequest{Type: api.FileStat})
	if answer.File == nil {
		return api.Entry{}, cmp.Or[error](err, errOutOfStep)
	}
	return *answer.File, err
}

func (f *streamedFile) set(ctx context.Context, wanted api.Attributes) error {
	_, err := f.ask(ctx, api.FileRequest{Type: api.FileSet, Attributes: wanted})
	return err
}

func (f *streamedFile) sync(ctx context.Context) error {
	_, err := f.ask(ctx, api.FileRequest{Type: api.FileSync})
	return err
}

func (f *streamedFile) close(ctx context.Context) error {
	defer f.call.Close()
	if f.failure != nil {
		return f.failure
	}
	f.call.CloseSend()
	_, err := f.call.Receive(ctx)
	if err == io.EOF { //nolint:errorlint // never wrapped
		return nil
	}
	return cmp.Or[error](err, errOutOfStep)
}

func (f *streamedFile) abandon(context.Context) { f.call.Close() }
