package behaviour

import (
	"bytes"
	"context"
	"io"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// sum fails for an item that is out of order.
func sum(ctx context.Context, _ struct{}, numbers *registry.Input[int]) (total int, err error) {
	next := 0
	for n, err := range numbers.All(ctx) {
		if err != nil {
			return 0, err
		}
		if n != next {
			return 0, callproto.Errorf("OUT_OF_ORDER", "got %d in place of %d", n, next)
		}
		total += n
		next++
	}
	return total, nil
}

// lastWord follows the echo, so it is sent after the caller has closed its direction.
const lastWord = "bye"

// pipe echoes bytes. If its input looks complete, it stays on record as running for
// good, which a case that has cut that input off then sees.
func (p *probe) pipe(_ context.Context, in tagged, stream *registry.Stream[[]byte, []byte]) error {
	p.addRunning(in.Tag, 1)
	conn := stream.Conn()
	if _, err := io.Copy(conn, conn); err != nil {
		p.addRunning(in.Tag, -1)
		return err
	}
	_, err := io.WriteString(conn, lastWord)
	return err
}

func (s *session) publication() {
	const items = 1000
	stream, err := client.Open[any, int](s.ctx, s.caller, s.path("sum"), nil)
	s.wantCode(err, "")
	for n := range items {
		s.wantCode(stream.Send(s.ctx, n), "")
	}
	if got, err := stream.Finish(s.ctx); err != nil || got != items*(items-1)/2 {
		s.t.Fatalf("got %d, %v", got, err)
	}

	stream, err = client.Open[any, int](s.ctx, s.caller, s.path("sum"), nil)
	s.wantCode(err, "")
	s.wantCode(stream.Send(s.ctx, "not a number"), "")
	_, err = stream.Finish(s.ctx)
	s.wantCode(err, callproto.CodeInvalidInput)
}

// openPipe returns once a byte has been there and back.
func (s *session) openPipe(options ...client.CallOption) callproto.Conn {
	s.t.Helper()
	stream, err := client.Open[[]byte, []byte](s.ctx, s.caller, s.path("pipe"), s.tag, options...)
	s.wantCode(err, "")
	conn := stream.Conn()
	s.t.Cleanup(func() { _ = conn.Close() })
	_, err = conn.Write([]byte{0})
	s.wantCode(err, "")
	_, err = io.ReadFull(conn, make([]byte, 1))
	s.wantCode(err, "")
	return conn
}

// bytesBothWays sends more than a window, so credit must come back in each direction.
func (s *session) bytesBothWays() {
	conn, sent := s.openPipe(client.Bulk()), append(filler(3<<19), 0, 0xff)
	go func() {
		_, _ = conn.Write(sent) // the reader gets the same failure
		_ = conn.CloseWrite()
	}()
	s.call()
	got, err := io.ReadAll(conn)
	if err != nil || !bytes.Equal(got, append(bytes.Clone(sent), lastWord...)) {
		s.t.Fatalf("sent %d bytes and got %d, %v", len(sent), len(got), err)
	}
}

func (s *session) inputCutOff() {
	for _, options := range [][]client.CallOption{nil, {client.Bulk()}} {
		conn := s.openPipe(options...)
		s.awaitRunning(1)
		s.wantCode(conn.Close(), "")
		s.awaitRunning(0)
	}
}
