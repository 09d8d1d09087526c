package kameo

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"regexp"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

const (
	capture = "testdata/kameo.txt"
	// Peer ids are in the frames, so both sides have fixed keys.
	rustKey, bridgeKey = 1, 2
)

const operations = `
operations = [
  {path = "/counter/add", message = "Add"},
  {path = "/counter/bump", message = "Add", tell = true},
  {path = "/counter/echo", message = "Echo"},
  {path = "/counter/sleep", message = "Sleep", timeout = "500ms"},
  {path = "/counter/fetch", message = "Fetch"},
  {path = "/counter/stop", message = "Stop"},
  {path = "/counter/typo", message = "Ad"},
  {path = "/second/add", actor = "other counter", message = "Add"},
]
exports = [
  {name = "files", actor_type = "Files", message = "ReadFile", call = "/dev1/fs/readFile"},
  {name = "files", actor_type = "Files", message = "Run", call = "/dev1/bash/exec"},
]`

func idOf(key byte) peer.ID { return bridgetest.Must(peer.IDFromPrivateKey(bridgetest.Key(key))) }

func start(t *testing.T, address string) *bridgetest.Bridge {
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: bridgetest.Must(x509.MarshalPKCS8PrivateKey(bridgetest.Seed(bridgeKey)))})
	config := fmt.Sprintf("peers = [%q]\nkey_file = %q", address, bridgetest.WriteFile(t, "kameo.key", string(key)))
	return bridgetest.Start(t, New, config+operations, "--allow", "/dev1/fs/*")
}

// serveFiles serves /dev1/fs/readFile, and reports each path that it is asked for.
func serveFiles(t *testing.T, b *bridgetest.Bridge) <-chan string {
	asked, files := make(chan string, 2*mailboxSize), registry.New()
	spec := registry.OperationSpec{Name: "/fs/readFile", Type: registry.Query}
	err := registry.Register(files, spec, func(ctx context.Context, input map[string]string) (map[string]string, error) {
		asked <- input["path"]
		switch input["path"] {
		case "missing":
			return nil, callproto.Errorf("NO_FILE", "no such file")
		case "slow":
			<-ctx.Done()
			return nil, ctx.Err()
		}
		return map[string]string{"content": input["path"] + " for " + registry.Caller(ctx).ID}, nil
	})
	if err == nil {
		err = b.Head.Dial("dev1", "--role", "worker").Client.Register(t.Context(), client.Node{Name: "dev1", Registry: files})
	}
	if err != nil {
		t.Fatal(err)
	}
	return asked
}

// scenario runs against the real crate, and against its capture.
func scenario(b *bridgetest.Bridge) {
	b.Log.Await("registered the exported names")
	b.Call("/registry/lookup", `{"name":"counter"}`).Like(`{"actors":[{"peer":"` + idOf(rustKey).String() + `","sequence":*,"type":"Counter"}]}`)
	b.Call("/registry/lookup", `{"name":"other counter"}`).Is(`{"actors":[]}`)
	b.Call("/second/add", `{"amount":1}`).Fails(callproto.CodeUnavailable, `registered the name "other counter"`).Retryable(true)

	b.Call("/counter/add", `{"amount":200}`).Is(`200`)
	b.Call("/counter/bump", `{"amount":5}`).Is(`null`)
	b.Call("/counter/add", `{"amount":-1}`).Is(`204`)
	const exact = `{"unsigned":18446744073709551615,"signed":-9223372036854775808,"ratio":2.0,"data":{"$bytes":"AH+A/w=="},"note":null}`
	b.Call("/counter/echo", exact).Is(exact)

	b.Call("/counter/add", `{"amount":-300}`).Fails(fault.CodeRemoteError, "").Details(`{"count":204}`)
	b.Call("/counter/add", `{"amount":"ten"}`).Fails(callproto.CodeInvalidInput, "does not fit the actor's message type")
	b.Call("/counter/typo", `{}`).Fails(callproto.CodeNotFound, "remote_message")
	b.Call("/counter/sleep", `{"ms":1500}`).Fails(callproto.CodeTimeout, "")

	b.Call("/counter/fetch", `{"path":"notes"}`).Is(`"notes for far"`)
	b.Call("/counter/fetch", `{"path":"missing"}`).Fails(fault.CodeRemoteError, "NO_FILE")
	b.Call("/counter/fetch", `{"path":"told","tell":true}`).Is(`"told"`)

	b.Call("/counter/stop", `null`).Is(`null`)
	b.Call("/counter/add", `{"amount":1}`).Fails(callproto.CodeUnavailable, "")
}

func expectFetches(t *testing.T, asked <-chan string) {
	for _, want := range []string{"notes", "missing", "told"} {
		if got := bridgetest.Receive(t, asked); got != want {
			t.Errorf("the worker was asked for %q, want %q", got, want)
		}
	}
}

// timeLeft is {"secs": n, "nanos": n} in hex.
var timeLeft = regexp.MustCompile(`a26473656373(18..|[01].)656e616e6f73(1a.{8}|19.{4}|18..|[01].)`)

func TestCapturedKameo(t *testing.T) {
	t.Parallel()
	exchanges := bridgetest.Captured(capture)
	rust := bridgetest.Replay(t, bridgetest.Key(rustKey), exchanges, func(request string) string { return timeLeft.ReplaceAllString(request, "(time)") })
	b := start(t, rust.Multiaddr())
	asked := serveFiles(t, b)
	scenario(b)
	rust.ReplayRequests(exchanges)
	expectFetches(t, asked)
}
