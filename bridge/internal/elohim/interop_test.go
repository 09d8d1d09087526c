//go:build interop

package elohim

import (
	"encoding/base64"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/callproto"
)

const anyPort = "/ip4/127.0.0.1/tcp/0"

func startRecorded(t *testing.T, program string) (*bridgetest.Process, *bridgetest.Bridge) {
	rust, address := bridgetest.StartRust(t, "elohim-peer", anyPort, strings.TrimPrefix(program, "elohim-"))
	frames := bridgetest.Capture(t, captureOf(program), "a stand-in on the crates libp2p 0.56 and rmp-serde 1.3")
	return rust, start(t, bridgetest.Record(t, frames, address, bridgetest.Key(1), bridgetest.Key(2), shardProtocol.id, docsProtocol.id), program, "")
}

func TestRustStorage(t *testing.T) {
	rust, b := startRecorded(t, storageProgram)
	storageScenario(b)
	rust.Await("the peer lists 0 documents")
}

func TestRustNode(t *testing.T) {
	_, b := startRecorded(t, nodeProgram)
	nodeScenario(b)
}

func TestRustStorageTakesALargeShardAndRestarts(t *testing.T) {
	rust, address := bridgetest.StartRust(t, "elohim-peer", anyPort, "storage")
	unpinned, _, _ := strings.Cut(address, "/p2p/")
	b := start(t, unpinned, storageProgram, "")
	data := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	name, content := `{"hash":"`+hashOf(data)+`"`, `"data":"`+base64.StdEncoding.EncodeToString(data)+`"}`
	b.Call("/shard/push", name+","+content).Is(name + "}")
	b.Call("/shard/get", name+"}").Is(name + "," + content)

	rust.Kill()
	b.Call("/shard/have", name+"}").Fails(callproto.CodeUnavailable, "")
	bridgetest.StartRust(t, "elohim-peer", unpinned, "storage")
	b.Call("/shard/have", name+"}").Is(`{"have":false}`)
}

func TestExample(t *testing.T) {
	_, address := bridgetest.StartRust(t, "elohim-peer", anyPort, "storage")
	example := bridgetest.StartExample(t, bridgetest.StartHead(t), "elohim", "/ip4/127.0.0.1/tcp/8022", address)
	hash := example.Call("/shard/push", "data=aGVsbG8=").Like(`{"hash":"*"}`)[0]
	example.Call("/shard/get", "hash="+hash).Is(`{"hash":"` + hash + `","data":"aGVsbG8="}`)
	example.Call("/docs/heads", "app_id=elohim", "doc_id=notes").Like(`{"heads":["*"],"change_count":3}`)
}
