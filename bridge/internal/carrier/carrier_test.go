package carrier

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestPeerThatReadsNothingIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		conn := New(near, "the peer")
		send := func(ctx context.Context) <-chan *callproto.Error {
			failed := make(chan *callproto.Error, 1)
			go func() { failed <- callproto.AsError(conn.Send(ctx, []byte("x"))) }()
			synctest.Wait()
			return failed
		}
		hurried, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		writing, queued, expiring := send(t.Context()), send(t.Context()), send(hurried)
		if err := <-expiring; err.Code != callproto.CodeTimeout || conn.Err() != nil {
			t.Errorf("one caller's deadline gave %v, and the connection %v", err, conn.Err())
		}
		if err := <-writing; err.Retryable || !strings.Contains(err.Message, "read nothing for 10s") {
			t.Errorf("the message being written gave %+v", err)
		}
		if err := <-queued; !err.Retryable {
			t.Errorf("the message never written gave %+v", err)
		}
	})
}

func TestChildGetsNoTokenAndLeavesNothingBehind(t *testing.T) {
	t.Setenv("ALKNET_URL", "secret")
	// The job in the background would hold the output open.
	child := Endpoint{Command: []string{testkit.Tool(t, "sh"), "-c", `sleep 600 2>/dev/null & printf "[$ALKNET_URL]"; exit 3`}}
	conn, err := child.Open(t.Context(), t.TempDir(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if output, err := io.ReadAll(conn); string(output) != "[]" || err == nil || !strings.Contains(err.Error(), "exit status 3") {
		t.Errorf("got %q, %v", output, err)
	}
}
