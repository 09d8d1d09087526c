//go:build interop

package kameo

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

const anyPort = "/ip4/127.0.0.1/tcp/0"

func TestRealKameo(t *testing.T) {
	_, address := bridgetest.StartRust(t, "kameo-peer", anyPort, "counter", fmt.Sprint(rustKey))
	frames := bridgetest.Capture(t, capture, "the crate kameo 0.22.2")
	b := start(t, bridgetest.Record(t, frames, address, bridgetest.Key(rustKey), bridgetest.Key(bridgeKey), messagingProtocol, registryProtocol))
	asked := serveFiles(t, b)
	scenario(b)
	expectFetches(t, asked)
}

func TestRealRegistryLeadsToAnotherNode(t *testing.T) {
	_, other := bridgetest.StartRust(t, "kameo-peer", anyPort, "other counter")
	_, seed := bridgetest.StartRust(t, "kameo-peer", anyPort, "counter", "0", other)
	b := start(t, seed)
	b.Call("/second/add", `{"amount":7}`).Is(`7`)
	b.Call("/counter/add", `{"amount":1}`).Is(`1`)
}

func TestRealKameoRestartsUnderANewID(t *testing.T) {
	rust, address := bridgetest.StartRust(t, "kameo-peer", anyPort)
	unpinned, _, _ := strings.Cut(address, "/p2p/")
	b := start(t, unpinned)
	serveFiles(t, b)
	b.Call("/counter/add", `{"amount":7}`).Is(`7`)
	rust.Kill()
	b.Call("/counter/add", `{"amount":1}`).Fails(callproto.CodeUnavailable, "")
	bridgetest.StartRust(t, "kameo-peer", unpinned)
	b.Call("/counter/add", `{"amount":1}`).Is(`1`)
	testkit.Eventually(t, "the export to be registered again", func() bool { return b.Call("/counter/fetch", `{"path":"a"}`).Output == `"a for far"` })
}

// More calls at once than the 100 streams that Kameo takes.
func TestRealKameoUnderLoad(t *testing.T) {
	_, address := bridgetest.StartRust(t, "kameo-peer", anyPort)
	b := start(t, address)
	var calls []func() bridgetest.Outcome
	for range 1000 {
		calls = append(calls, b.Begin("/counter/add", `{"amount":1}`))
	}
	for _, wait := range calls {
		wait().Like(`*`)
	}
	b.Call("/counter/add", `{"amount":0}`).Is(`1000`)
}

func TestExample(t *testing.T) {
	_, address := bridgetest.StartRust(t, "kameo-peer", anyPort)
	head, root := bridgetest.StartHead(t), filepath.Dir(bridgetest.WriteFile(t, "hello.txt", "from a worker"))
	bridgetest.Spawn(t, testkit.Binary(t, "alknet-worker"), "--head", head.Invite("dev1", "--role", "worker"), "--root", root, "--read-only").Await("serving")
	example := bridgetest.StartExample(t, head, "kameo", "/ip4/127.0.0.1/tcp/8020", address, "--allow", "/dev1/fs/readFile", "--scope", "fs:read")
	example.Call("/counter/add", "amount=10").Is(`10`)
	example.Await("registered the exported names")
	example.Call("/counter/fetch", "path=hello.txt").Is(`"from a worker"`)
}
