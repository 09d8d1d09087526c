package alknet_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

var (
	codeLiteral = regexp.MustCompile(`^"[A-Z][A-Z0-9_]+"$`)
	codeName    = regexp.MustCompile(`^[Cc]ode([A-Z]\w*)?$`)
)

// neverReturned is written to the audit log, in place of a handler's code "OK".
const neverReturned = `"ERROR_OK"`

// codesIn returns the string literals that a file uses as error codes, and those
// of them that it exports as constants.
func codesIn(file *ast.File) (used []*ast.BasicLit, exported []string) {
	note := func(value ast.Expr) (text string) {
		if literal, ok := value.(*ast.BasicLit); ok && codeLiteral.MatchString(literal.Value) {
			used, text = append(used, literal), literal.Value
		}
		return text
	}
	for node := range ast.Preorder(file) {
		switch node := node.(type) {
		case *ast.ValueSpec: // CodeLost = "LOST", or lost callproto.Code = "LOST"
			for i, value := range node.Values {
				if !namesACode(node.Names[i]) && !namesACode(node.Type) {
					continue
				}
				if text := note(value); node.Names[i].IsExported() {
					exported = append(exported, text)
				}
			}
		case *ast.KeyValueExpr: // Error{Code: "LOST"}
			if namesACode(node.Key) {
				note(node.Value)
			}
		case *ast.AssignStmt: // fault.Code = "LOST"
			for i, value := range node.Rhs {
				if namesACode(node.Lhs[i]) {
					note(value)
				}
			}
		case *ast.CallExpr: // Code("LOST"), or Errorf("LOST", "a message")
			if len(node.Args) == 1 && namesACode(node.Fun) || len(node.Args) > 1 && isMessage(node.Args[1]) {
				note(node.Args[0])
			}
		}
	}
	return used, exported
}

func namesACode(expression ast.Expr) bool {
	if selector, ok := expression.(*ast.SelectorExpr); ok {
		expression = selector.Sel
	}
	name, ok := expression.(*ast.Ident)
	return ok && codeName.MatchString(name.Name)
}

func isMessage(expression ast.Expr) bool {
	if sum, ok := expression.(*ast.BinaryExpr); ok {
		return isMessage(sum.X) || isMessage(sum.Y)
	}
	literal, ok := expression.(*ast.BasicLit)
	return ok && literal.Kind == token.STRING && strings.ContainsAny(literal.Value, " %")
}

func TestEveryErrorCodeHasAPublicConstant(t *testing.T) {
	files := token.NewFileSet()
	var used []*ast.BasicLit
	var public []string
	scan := func(path string, entry fs.DirEntry, err error) error {
		path = "./" + filepath.ToSlash(path)
		switch {
		case err != nil:
			return err
		case entry.IsDir() && isAmong(path, "./cmd ./web ./internal/testkit "+testSupport):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		inFile, exported := codesIn(file)
		used = append(used, inFile...)
		if !strings.Contains(path, "/internal/") {
			public = append(public, exported...)
		}
		return nil
	}
	for part := range layers {
		testkit.Must(t, filepath.WalkDir(filepath.Clean(part), scan))
	}
	if !slices.Contains(public, `"TIMEOUT"`) {
		t.Fatal("the scan did not find callproto's codes")
	}
	for _, code := range used {
		if !slices.Contains(public, code.Value) && code.Value != neverReturned {
			t.Errorf("%s: %s has no public constant: add one to callproto, or to its part's codes.go", files.Position(code.Pos()), code.Value)
		}
	}
}

func TestTheScanKnowsEachWayToWriteACode(t *testing.T) {
	const source = `package p
		const CodeA, codeB, notACode = "AA", "BB", "HOME"
		const c callproto.Code = "CC"
		func f() {
			e := Error{Code: "DD"}
			e.Code = "EE"
			refuse("FF", "%w", callproto.Code("GG"))
			os.Setenv("HOME", "/")
		}`
	file, err := parser.ParseFile(token.NewFileSet(), "", source, parser.SkipObjectResolution)
	testkit.Must(t, err)
	used, exported := codesIn(file)
	found := ""
	for _, code := range used {
		found += code.Value
	}
	if found != `"AA""BB""CC""DD""EE""FF""GG"` || !slices.Equal(exported, []string{`"AA"`}) {
		t.Errorf("found %s, of which %s are exported", found, exported)
	}
}
