//go:build unix

package worker_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func paths(page api.ListOutput) (names []string) {
	for _, entry := range page.Entries {
		names = append(names, entry.Path)
	}
	return names
}

func (d desk) list(input object) string {
	d.t.Helper()
	return strings.Join(paths(call[api.ListOutput](d, api.OpList, input)), " ")
}

var project = tree{".gitignore": "out", "a/b/c.go": "", "a/d.txt": "", "a.go": "", "out/e.go": ""}

func TestList(t *testing.T) {
	t.Parallel()
	d := newDesk(t, project)
	for want, input := range map[string]object{
		".gitignore a a.go out":                      {},
		".gitignore a a/b a/d.txt a.go out out/e.go": {"depth": 2},
		"a/b a/b/c.go a/d.txt":                       {"path": "/a", "recursive": true},
		"a/b/c.go a.go out/e.go":                     {"glob": "*.go"},
		"a/b/c.go a.go":                              {"glob": "**/*.go", "gitignore": true},
		"a/b/c.go":                                   {"path": "a", "glob": "b/*"},
		"a a/b out":                                  {"glob": "*/"},
	} {
		equal(t, d.list(input), want)
	}
}

func TestPagesCoverATreeOnceEvenIfTheCursorsFileHasGone(t *testing.T) {
	t.Parallel()
	for limit := 1; limit <= 8; limit++ {
		d := newDesk(t, project)
		want := d.list(object{"recursive": true})
		var got []string
		for page := (api.ListOutput{Truncated: true}); page.Truncated; {
			page = call[api.ListOutput](d, api.OpList, api.ListInput{Recursive: true, Limit: limit, Cursor: page.NextCursor})
			if got = append(got, paths(page)...); page.Truncated {
				_ = os.Remove(d.path(page.NextCursor)) // a folder stays
			}
		}
		equal(t, strings.Join(got, " "), want)
	}
}

func TestStat(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "abc"})
	d.link("link", "a")
	then := time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	check(t, os.Chtimes(d.path("a"), then, then))
	check(t, os.Chmod(d.path("a"), 0o640))
	equal(t, call[api.Entry](d, api.OpStat, object{"path": "link", "hash": true}),
		api.Entry{Path: "a", Type: api.TypeFile, Size: 3, Mode: "640", Modified: then, SHA256: hashOf("abc")})
	link := call[api.Entry](d, api.OpStat, object{"path": "link", "noFollow": true})
	equal(t, string(link.Type)+" "+link.Target, "symlink a")
}

func TestPagingDoesNotReadALargeFolderAgain(t *testing.T) {
	d := newDesk(t, tree{"large/seed": ""})
	d.Registry.CheckOutput = false
	const files = 4000
	for i := range files {
		check(t, os.Link(d.path("large/seed"), d.path(fmt.Sprintf("large/%05d", i))))
	}
	var page api.ListOutput
	turn := func() {
		page = call[api.ListOutput](d, api.OpList, api.ListInput{Recursive: true, Limit: 5, Cursor: page.NextCursor})
	}
	turn()
	if allocations := testing.AllocsPerRun(20, turn); allocations > files/4 {
		t.Errorf("a page of 5 entries takes %v allocations", allocations)
	}
	// A change shows once the listing that was kept has aged a little.
	testkit.Eventually(t, "a new file to be listed", func() bool {
		added := page.NextCursor + "+"
		d.put(added, "")
		turn()
		return page.Entries[0].Path == added
	})
}

func TestAPageOfVeryLongPathsEndsEarly(t *testing.T) {
	t.Parallel()
	folder := strings.Repeat(strings.Repeat("\x01", 200)+"/", 4)
	d := newDesk(t, tree{folder + "seed": ""})
	for i := range 1000 {
		check(t, os.Link(d.path(folder+"seed"), d.path(fmt.Sprint(folder, i))))
	}
	first := call[api.ListOutput](d, api.OpList, object{"path": folder, "limit": 10000})
	rest := call[api.ListOutput](d, api.OpList, object{"path": folder, "cursor": first.NextCursor})
	equal(t, []any{first.Truncated, len(first.Entries) + len(rest.Entries)}, []any{true, 1001})
}
