//go:build unix

package promises_test

import (
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestExportedGoNamesKeepWorking(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		apidiff, err := goBuild("apidiff", ".", "apidiff")
		testkit.Must(t, err)
		compared := 0
		for _, module := range modules(t, released.tree) {
			before, after := filepath.Join(released.tree, module), filepath.Join(checkout, module)
			packages := importable(t, before)
			if len(packages) == 0 {
				continue
			}
			compared += len(packages)
			if breaks, err := tool(checkout, apidiff, append([]string{before, after}, packages...)...); err != nil {
				t.Errorf("%s%v", breaks, err)
			}
		}
		if compared == 0 {
			t.Error("found no public package in the release")
		}
	})
}

// modules returns the folders of a tree's Go modules, relative to it.
func modules(t *testing.T, tree string) (folders []string) {
	t.Helper()
	testkit.Must(t, filepath.WalkDir(tree, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == "go.mod" && !strings.Contains(path, "/testdata/") {
			folders = append(folders, "."+strings.TrimPrefix(filepath.Dir(path), tree))
		}
		return err
	}))
	return folders
}

// importable returns the packages of a module that another module can import.
func importable(t *testing.T, module string) []string {
	t.Helper()
	const libraries = `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`
	listing, err := tool(module, "go", "list", "-find", "-f", libraries, "./...")
	testkit.Must(t, err)
	return slices.DeleteFunc(strings.Fields(listing), func(path string) bool { return strings.Contains(path+"/", "/internal/") })
}
