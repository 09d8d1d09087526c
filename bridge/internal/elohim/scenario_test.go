package elohim

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
)

// The data 01 c8, whose second byte takes two in Rust's encoding.
const (
	sampleData = "Acg="
	sampleName = `{"hash":"sha256-fcc8d4cd5a42cca8ac9f9437a6d0ac09f1d0878504c4d7a3c6e56f338fb098c8"}`
)

func captureOf(program string) string { return "testdata/" + program + ".txt" }

func start(t *testing.T, address, program, settings string) *bridgetest.Bridge {
	return bridgetest.Start(t, New, fmt.Sprintf("peer = %q\nprogram = %q\npoll = '10ms'\n%s", address, program, settings))
}

// changeHash is that of the stand-in's nth change.
func changeHash(n byte) string { return fmt.Sprintf("%x", sha256.Sum256([]byte{n, 200})) }

// The scenarios run against the Rust stand-in, and against its captures.

func storageScenario(b *bridgetest.Bridge) {
	b.Call("/shard/have", sampleName).Is(`{"have":false}`)
	b.Call("/shard/get", sampleName).Fails(codeMissing, "does not have it")
	b.Call("/shard/push", `{"data":"`+sampleData+`"}`).Is(sampleName)
	b.Call("/shard/have", sampleName).Is(`{"have":true}`)
	b.Call("/shard/get", sampleName).Is(`{"hash":"sha256-` + changeHash(1) + `","data":"` + sampleData + `"}`)

	const notes = `{"app_id":"elohim","doc_id":"notes"`
	b.Call("/docs/heads", notes+`}`).Is(`{"heads":["` + changeHash(3) + `"],"change_count":3}`)
	b.Call("/docs/changes", notes+`,"heads":["`+changeHash(1)+`"]}`).Is(`{"changes":["Asg=","A8g="],"has_more":false,"new_heads":["` + changeHash(3) + `"]}`)
	b.Call("/docs/announce", `{"app_id":"elohim","doc_id":"new","hash":"h"}`).Is(`{"was_new":false}`)
	b.Call("/docs/announce", `{"app_id":"elohim","doc_id":"new","hash":"h","data":"BMg="}`).Is(`{"was_new":true}`)
	b.Call("/docs/fetch", `{"app_id":"elohim","doc_id":"new"}`).Is(`{"changes":[{"id":"` + changeHash(4)[:16] + `","data":"BMg="}],"missing":[]}`)
	b.Call("/docs/list", `{"app_id":"elohim","prefix":"n","limit":1}`).Is(
		`{"documents":[{"doc_id":"new","doc_type":"graph","change_count":1,"modified":1770000000000,"heads":["` + changeHash(4) + `"]}],"total":2,"has_more":true}`)
	b.Call("/docs/heads", `{"app_id":"other","doc_id":"notes"}`).Fails(fault.CodeRemoteError, "no app other")
}

func eventJSON(position byte, kind string) string {
	return fmt.Sprintf(`{"position":%d,"doc_id":"notes","change_hash":%q,"kind":%q,"timestamp":1770000000000}`, position, changeHash(position), kind)
}

func nodeScenario(b *bridgetest.Bridge) {
	next, _ := b.Follow("/sync/events", `{"once":true}`)
	next().Is(eventJSON(1, "Local"))
	next().Is(eventJSON(2, "New"))
	next().Is(eventJSON(3, "Backfill"))
	next().Is(bridgetest.End)

	next, stop := b.Follow("/sync/events", `{"since":2}`)
	next().Is(eventJSON(3, "Backfill"))
	b.Call("/sync/announce", eventJSON(4, "Outlier")).Is(`{}`)
	next().Is(eventJSON(4, "Outlier"))
	stop()

	next, _ = b.Follow("/sync/events", `{"since":4,"once":true}`)
	next().Is(bridgetest.End)
	b.Call("/sync/doc", `{"doc_id":"notes","heads":["`+changeHash(2)+`"]}`).Is(`{"changes":["A8g="]}`)
	b.Call("/sync/doc", `{"doc_id":"unknown"}`).Is(`{"changes":[]}`)
}

func replay(t *testing.T, program string) *bridgetest.Peer {
	return bridgetest.Replay(t, bridgetest.Key(1), bridgetest.Captured(captureOf(program)), func(request string) string { return request })
}

func TestCapturedStorage(t *testing.T) {
	t.Parallel()
	rust := replay(t, storageProgram)
	storageScenario(start(t, rust.Multiaddr(), storageProgram, ""))
	rust.ReplayRequests(bridgetest.Captured(captureOf(storageProgram)))
}

func TestCapturedNode(t *testing.T) {
	t.Parallel()
	nodeScenario(start(t, replay(t, nodeProgram).Multiaddr(), nodeProgram, ""))
}
