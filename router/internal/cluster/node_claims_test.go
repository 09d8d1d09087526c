package cluster_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestEveryHeadShowsWhatAllReplicasClaim(t *testing.T) {
	a, b, _ := startPair(t)
	join := func(s *site, id string, claims map[string]string) *client.Client {
		node := newWorker(id).replica(t, "pool")
		node.Claims = claims
		return s.serve(s.Admin, node)
	}
	await := func(want map[string]string) {
		t.Helper()
		for _, s := range []*site{a, b} {
			admin := s.Dial(s.Admin)
			testkit.Eventually(t, fmt.Sprint("the claims ", want), func() bool {
				nodes, err := admin.Nodes(t.Context())
				return err == nil && len(nodes) == 1 && maps.Equal(nodes[0].Claims.Map(), want)
			})
		}
	}
	all := map[string]string{"sandbox": "bubblewrap", "system": "linux", "host": "a"}
	join(a, "one", all)
	await(all)
	second := join(b, "two", map[string]string{"system": "linux", "host": "b"})
	await(map[string]string{"system": "linux"})
	testkit.Must(t, second.Close())
	await(all)

	many := map[string]string{}
	for n := range 33 {
		many[fmt.Sprint("c", n)] = ""
	}
	for _, bad := range []map[string]string{many, {"a b": ""}, {"a": "\x1b[2J"}, {"a": "\u202e"}, {"a": strings.Repeat("x", 2048)}} {
		node := labelled(t, "other", "")
		node.Claims = bad
		wantCode(t, a.Dial(a.Admin).Register(t.Context(), node), callproto.CodeInvalidInput)
	}
}
