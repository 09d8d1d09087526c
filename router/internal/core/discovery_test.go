package core_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
)

// serveNodes registers each name with three operations, on as few connections as it takes.
func serveNodes(r *rig, names ...string) {
	for some := range slices.Chunk(names, 64) {
		w := r.raw(admin, alknet)
		for _, name := range some {
			w.register(name, threeKinds).wantOutput("")
		}
	}
}

func numberedNodes(count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprint("n", i))
	}
	return names
}

// listPages returns the names on every page of a list, without any filtering of its own.
func listPages(p *raw, path string, query discovery.Query) (names []string) {
	p.t.Helper()
	for {
		input, _ := json.Marshal(query)
		var page struct {
			Operations, Nodes []struct{ Name string }
			Next              string
		}
		if err := json.Unmarshal([]byte(p.call(path, string(input)).wantOutput("").output), &page); err != nil {
			p.t.Fatal(err)
		}
		entries := slices.Concat(page.Operations, page.Nodes)
		if query.Limit > 0 && len(entries) > query.Limit || query.After != "" && len(entries) == 0 {
			p.t.Fatalf("%s gave a page of %d", input, len(entries))
		}
		for _, entry := range entries {
			names = append(names, entry.Name)
		}
		if page.Next == "" {
			return names
		}
		query.After = page.Next
	}
}

func TestFilteredPagesAddUpToTheWholeListFilteredAfterwards(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	serveNodes(r, "a", "a-b", "a_b", "ab", "abc", "b", "hea", "head-2", "z")
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	nodeGlob := func() string {
		return pick("*", "a", "a*", "ab", "ab*", "a?b", "{a,z}", "a{,b}", "*b", "head", "h*", "[!a]*", "gone")
	}
	narrow := acl.Identity{ID: "narrow", Allow: []string{"/a*/t/*", "/z/t/query", "/ab/*"}, Deny: []string{"/abc/*"}}
	for _, p := range []*raw{r.raw(admin, alknet), r.raw(narrow, alknet), r.raw(acl.Identity{ID: "nobody"}, alknet)} {
		for path, kind := range map[string]struct {
			glob    func() string
			compile func([]string) (discovery.Filter, error)
		}{
			"/head/services/nodes": {nodeGlob, discovery.NodeFilter},
			"/head/services/list":  {func() string { return "/" + nodeGlob() + pick("/*", "/t/*", "/*/query", "/services/l*") }, discovery.PathFilter},
		} {
			whole := listPages(p, path, discovery.Query{})
			if !slices.IsSorted(whole) {
				t.Fatalf("%s is out of order: %v", path, whole)
			}
			for range 60 {
				query := discovery.Query{Limit: 1 + random.IntN(8)}
				for range random.IntN(4) {
					query.Only = append(query.Only, kind.glob())
				}
				filter, _ := kind.compile(query.Only)
				want := slices.DeleteFunc(slices.Clone(whole), func(name string) bool { return !filter.Match(name) })
				slices.SortFunc(want, discovery.Compare)
				if got := listPages(p, path, query); !slices.Equal(got, want) {
					t.Fatalf("%s %+v gave %v, want %v", path, query, got, want)
				}
			}
		}
	}
	want := []string{"/a-b/t/mutate", "/a-b/t/query", "/a-b/t/stream", "/a/t/mutate"}
	if got := listPages(r.raw(narrow, alknet), "/head/services/list", discovery.Query{}); !slices.Equal(got[:4], want) || !slices.Contains(got, "/z/t/query") {
		t.Errorf("got %v", got)
	}
}

func TestABadQueryNamesItsField(t *testing.T) {
	p := newRig(t, callproto.Limits{}).raw(admin, alknet)
	p.call("/head/services/list", `{"only":["dev1"]}`).wantError("INVALID_INPUT", "bad path glob")
	p.call("/head/services/list", `{"only":"/dev1/*"}`).wantError("INVALID_INPUT", "only")
	p.call("/head/services/nodes", `{"limit":-1}`).wantError("INVALID_INPUT", "limit")
	p.call("/head/services/nodes", `[]`).wantOutput(`{"nodes":[]}`)
}

func TestAListIsPaidForBeforeItIsBuiltAndFitsInPages(t *testing.T) {
	const nodes = 500
	r := newRig(t, callproto.Limits{})
	serveNodes(r, numberedNodes(nodes)...)
	p := r.raw(limited(acl.Limits{Bytes: 100 << 10}), alknet)
	p.call("/head/services/list", "{}").wantError("OVERLOADED", "limits.bytes")
	if got := listPages(p, "/head/services/list", discovery.Query{Only: []string{"/n*/*"}, Limit: 200}); len(got) != 3*nodes {
		t.Errorf("the pages hold %d operations", len(got))
	}
}

// BenchmarkDiscovery shows which questions cost more in a larger fleet.
func BenchmarkDiscovery(b *testing.B) {
	for _, nodes := range []int{100, 2000, 20000} {
		b.Run(fmt.Sprint(nodes), func(b *testing.B) {
			r := newRig(b, callproto.Limits{})
			serveNodes(r, numberedNodes(nodes)...)
			p := r.raw(admin, alknet)
			for _, c := range []struct{ name, path, input string }{
				{"one-node", "nodes", `{"only":["n42"]}`},
				{"its-operations", "list", `{"only":["/n42/*"]}`},
				{"a-schema", "schema", `{"name":"/n42/t/query"}`},
				{"a-page-of-nodes", "nodes", `{"limit":50,"after":"n42"}`},
				{"a-page-of-operations", "list", `{"limit":50,"after":"/n42/t/query"}`},
				{"no-match-anywhere", "list", `{"only":["/*/t/missing"]}`},
				{"all-nodes", "nodes", `{}`},
				{"all-operations", "list", `{}`},
				{"register", "register", `{"node":"new","operations":` + threeKinds + `}`},
			} {
				b.Run(c.name, func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						p.request("1", "/head/services/"+c.path, c.input)
						if answer, err := p.read(); err != nil || answer[:24] != `{"type":"call.responded"` {
							b.Fatalf("%.200s %v", answer, err)
						}
					}
				})
			}
		})
	}
}
