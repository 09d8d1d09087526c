package core_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/router/internal/core"
)

// fullMux is a peer that has no more streams to give.
type fullMux struct{ incoming chan pipe.Stream }

func (m fullMux) AcceptStream(ctx context.Context) (pipe.Stream, error) {
	select {
	case stream := <-m.incoming:
		return stream, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (fullMux) OpenStream(ctx context.Context) (pipe.Stream, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func (r *rig) rawWithStreams() (*raw, fullMux) {
	near, far := net.Pipe()
	mux := fullMux{make(chan pipe.Stream)}
	session := r.Attach(&pipe.Conn{Transport: "quic", Stream: far, Mux: mux}, policyOf(r.t, admin), core.AttachOptions{})
	r.t.Cleanup(func() {
		_ = near.Close()
		session.Close(nil)
	})
	return &raw{t: r.t, socket: near, input: bufio.NewReader(near), session: session, dialect: alknet}, mux
}

func TestOneCallerCannotUseUpAWorkersStreams(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, _ := r.rawWithStreams()
	worker.register("dev1", threeKinds, `"features":["streams"]`).wantOutput("")
	hog, other := r.raw(admin, alknet), r.raw(admin, alknet)
	for n := range 100 {
		hog.request(fmt.Sprint(n), "/dev1/t/stream", "{}", `"bulk":true`)
	}
	hog.wantNothing()
	other.request("1", "/dev1/t/query", "7", `"bulk":true`)
	other.wantNothing()
	got := worker.settle()
	if len(got) == 0 {
		t.Fatal("every call waits for a stream")
	}
	got[len(got)-1].wantRequest("/t/query", "7")
}

// resetStream fails its writes while its reader still has frames to handle.
type resetStream struct{ io.Reader }

func (resetStream) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }
func (resetStream) Close() error              { return nil }

func TestARequestThatIsReadAfterItsStreamHasFailedDoesNotOutliveIt(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.worker("dev1", alknet)
	caller, mux := r.rawWithStreams()
	input, feed := io.Pipe()
	defer feed.Close()
	mux.incoming <- resetStream{input}
	_, _ = feed.Write(framed(caller.requestText("1", "/dev1/t/stream", "{}")))
	first := worker.next().id
	worker.respond(first, "1")
	worker.next().want("call.aborted").wantID(first)

	_, _ = feed.Write(framed(caller.requestText("2", "/dev1/t/stream", "{}")))
	_ = feed.CloseWithError(io.ErrClosedPipe)
	second := worker.next().want("call.requested").id
	worker.next().want("call.aborted").wantID(second)
}
