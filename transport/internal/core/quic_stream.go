package core

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/webtransport-go"

	"github.com/alknet-go/alknet/internal/pipe"
)

func muxConn(transport, remote string, first pipe.Stream, mux pipe.Mux, closer io.Closer) *pipe.Conn {
	return &pipe.Conn{Transport: transport, Remote: remote, Stream: first, Mux: mux, HalfClose: true, Abort: closer.Close}
}

// streamMux is a QUIC connection or a WebTransport session as a [pipe.Mux].
type streamMux[Native any] struct {
	session interface {
		AcceptStream(context.Context) (Native, error)
		OpenStreamSync(context.Context) (Native, error)
	}
	wrap func(Native) pipe.Stream
}

func (m streamMux[Native]) AcceptStream(ctx context.Context) (pipe.Stream, error) {
	stream, err := m.session.AcceptStream(ctx)
	if err != nil {
		return nil, err
	}
	return m.wrap(stream), nil
}

func (m streamMux[Native]) OpenStream(ctx context.Context) (pipe.Stream, error) {
	stream, err := m.session.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	return m.wrap(stream), nil
}

func wrapQUICStream(stream *quic.Stream) pipe.Stream {
	return &quicStream[quic.StreamErrorCode]{stream: stream}
}

func wrapWebTransportStream(stream *webtransport.Stream) pipe.Stream {
	return &quicStream[webtransport.StreamErrorCode]{stream: stream}
}

// quicStream gives a stream of either library the Close of a [pipe.Stream].
// Their own Close ends only the sending half, and must not meet a Write.
type quicStream[Code ~uint32 | ~uint64] struct {
	stream interface {
		io.ReadWriteCloser
		CancelRead(Code)
		CancelWrite(Code)
		SetWriteDeadline(time.Time) error
	}
	writing sync.Mutex
}

func (s *quicStream[Code]) Read(p []byte) (int, error) { return s.stream.Read(p) }

func (s *quicStream[Code]) Write(p []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	n, err := s.stream.Write(p)
	if err != nil && n > 0 {
		s.stream.CancelWrite(0) // half a frame must not look like a clean end
	}
	return n, err
}

func (s *quicStream[Code]) CloseWrite() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.stream.Close()
}

func (s *quicStream[Code]) Close() error {
	s.stream.CancelRead(0)
	_ = s.stream.SetWriteDeadline(time.Now())
	return s.CloseWrite()
}
