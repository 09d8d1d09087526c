package alknet_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestTheLockOrderHasEveryLock(t *testing.T) {
	page, err := os.ReadFile("docs/architecture.md")
	testkit.Must(t, err)
	found := 0
	for _, folder := range []string{"router/internal/core", "router/internal/cluster", "internal/wire", "internal/pipe", "callproto"} {
		files, err := filepath.Glob(folder + "/*.go")
		testkit.Must(t, err)
		for _, file := range files {
			for _, lock := range locksIn(t, file) {
				found++
				if !strings.Contains(string(page), "`"+lock+"`") {
					t.Errorf("docs/architecture.md does not say when `%s` of %s may be taken", lock, file)
				}
			}
		}
	}
	if found == 0 {
		t.Fatal("no lock was found")
	}
}

// locksIn returns "Type.field" for each mutex in a source file's structs.
func locksIn(t *testing.T, file string) (locks []string) {
	if strings.HasSuffix(file, "_test.go") {
		return nil
	}
	syntax, err := parser.ParseFile(token.NewFileSet(), file, nil, parser.SkipObjectResolution)
	testkit.Must(t, err)
	owner := ""
	for node := range ast.Preorder(syntax) {
		switch node := node.(type) {
		case *ast.TypeSpec:
			owner = node.Name.Name
		case *ast.Field:
			if kind := types.ExprString(node.Type); kind == "sync.Mutex" || kind == "sync.RWMutex" {
				for _, name := range node.Names {
					locks = append(locks, owner+"."+name.Name)
				}
			}
		}
	}
	return locks
}
