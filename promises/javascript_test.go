//go:build unix

package promises_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestJavaScriptExportsAndDeclarationsKeepWorking(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		project := newProject(t, map[string]version{"was": released, "alknet": today(t)})
		installed := filepath.Join(project, "node_modules", "was")
		// TypeScript takes two packages of one name and version for the same, and would compare one with itself.
		renamed := strings.Replace(readFile(t, installed, "package.json"), `"alknet"`, `"was"`, 1)
		writeFile(t, renamed, installed, "package.json")
		manifest := decode[struct {
			Exports map[string]struct{ Types string }
		}](t, renamed)
		if len(manifest.Exports) == 0 {
			t.Error("found no entry point in the released package")
		}

		// The released program must still compile, and each released name must have been kept.
		files := []string{"user.js", "compare.ts"}
		for entry, paths := range manifest.Exports {
			subpath := strings.TrimPrefix(entry, ".")
			if output, err := tool(project, "node", "exports.js", "was"+subpath, "alknet"+subpath); err != nil {
				t.Errorf("%s%v", output, err)
			}
			name := fmt.Sprintf("check%d.ts", len(files))
			writeFile(t, declarationChecks(t, subpath, readFile(t, installed, paths.Types)), project, name)
			files = append(files, name)
		}
		flags := []string{"--noEmit", "--strict", "--allowJs", "--checkJs", "--module", "nodenext", "--target", "es2023"}
		if output, err := tool(project, typeScript(t), append(flags, files...)...); err != nil {
			t.Errorf("each error names a declaration that was lost or changed:\n%s%v", output, err)
		}
	})
}

var exportedType = regexp.MustCompile(`(?m)^export (?:type|interface) (\w+)`)

// declarationChecks returns TypeScript that compiles only if an entry point keeps its promises.
func declarationChecks(t *testing.T, subpath, declarations string) string {
	checks := fmt.Sprintf(`import type * as Was from "was%s";
import type * as Is from "alknet%[1]s";
import type { Broken, None } from "./compare.js";
type Values = None<Broken<"alknet%[1]s", typeof Was, typeof Is>>;
`, subpath)
	types := exportedType.FindAllStringSubmatch(declarations, -1)
	if len(types) == 0 {
		t.Errorf("found no type in the released alknet%s", subpath)
	}
	for _, match := range types {
		checks += fmt.Sprintf("type Of%s = None<Broken<%[1]q, Was.%[1]s, Is.%[1]s>>;\n", match[1])
	}
	if subpath == "" { // this class is exported as a value, so the loop misses its instances
		checks += `type OfErrors = None<Broken<"CallError", Was.CallError, Is.CallError>>;` + "\n"
	}
	return checks
}

func TestMixedJavaScriptClientsCallAndServe(t *testing.T) {
	bothWays(t, func(t *testing.T, ofHead, ofPeers version) {
		project := newProject(t, map[string]version{"alknet": ofPeers})
		h := startHeadAndWorker(t, ofHead)
		program := h.admin.start(testkit.Tool(t, "node"), filepath.Join(project, "user.js"))
		program.await("the program to pass its checks", func() bool { return strings.HasSuffix(program.stdout(), "}\n") })
		h.admin.expect(ofHead, "42", "call", "/js/math/add", "a=40", "b=2")
		h.admin.expect(ofHead, "1\n2\n3", "subscribe", "/js/math/count", "to=3")

		// The program's last word is a new key, and a token that it signed.
		signed := decode[struct{ Key, Token string }](t, program.stdout())
		writeFile(t, signed.Key, project, "key.pub")
		invitation := parseURL(t, h.invite("signer", "--allow", "/dev/*", "--scope", "fs:read", "--key", filepath.Join(project, "key.pub"), "--key-only"))
		invitation.Scheme, invitation.User = "tls", url.User(signed.Token)
		newUser(t, invitation.String()).expect(ofHead, "dev", readName("dev")...)
	})
}

func TestJavaScriptStreamsSayThatTheyNeedANewerHead(t *testing.T) {
	const script = `import { connect } from "alknet";
const peer = await connect(process.env.ALKNET_URL);
const { operations, warnings } = await peer.serve("js", { "/a/plain"() {}, "/a/streamed": { type: "pub", handler() {} } });
console.log(operations, ...warnings, await peer.open("/js/a/streamed").catch((error) => error.message));
await peer.close();`
	eachRelease(t, func(t *testing.T, released version) {
		project := newProject(t, map[string]version{"alknet": today(t)})
		writeFile(t, script, project, "streams.js")
		const want = "1 /a/streamed: needs a newer head /js/a/streamed takes streamed input, which needs a newer head: upgrade it"
		program := startHead(t, released).admin.command(testkit.Tool(t, "node"), filepath.Join(project, "streams.js"))
		testkit.Must(t, printed(want)(outputOf(program)))
	})
}

func nodeModules(name ...string) string {
	return filepath.Join(checkout, "web", "node_modules", filepath.Join(name...))
}

// typeScript skips the test unless `npm ci` has run in web/, as `make test` sees to.
func typeScript(t *testing.T) string { return testkit.Tool(t, nodeModules(".bin", "tsc")) }

// newProject returns a folder with testdata's programs, and each version's package under a name.
func newProject(t *testing.T, packages map[string]version) string {
	t.Helper()
	project := t.TempDir()
	testkit.Must(t, os.CopyFS(project, os.DirFS("testdata")))
	writeFile(t, `{"type":"module"}`, project, "package.json")
	for name, v := range packages {
		folder := filepath.Join(project, "node_modules", name)
		testkit.Must(t, os.MkdirAll(folder, 0o700))
		_, err := tool(folder, "tar", "-xzf", packed(t, v), "--strip-components=1")
		testkit.Must(t, err)
	}
	testkit.Must(t, os.Symlink(nodeModules("ws"), filepath.Join(project, "node_modules", "ws")))
	return project
}

// tarballs holds a func() (string, error) for each version, which packs it once.
var tarballs sync.Map

// packed returns the path of a version's npm package. A release borrows today's compiler.
func packed(t *testing.T, v version) string {
	t.Helper()
	npm, compiler := testkit.Tool(t, "npm"), typeScript(t)
	pack, _ := tarballs.LoadOrStore(v.name, sync.OnceValues(func() (string, error) {
		folder := filepath.Join(scratch, "npm-"+v.name)
		// Packing writes into its folder, and web's own tests may be packing the checkout's.
		const copySources = `mkdir -p "$1/web" && cp LICENSE "$1" && cp -R web/src web/*.json "$1/web"`
		if _, err := tool(v.tree, "sh", "-c", copySources, "sh", folder); err != nil {
			return "", err
		}
		path := "PATH=" + filepath.Dir(compiler) + ":" + os.Getenv("PATH")
		name, err := tool(filepath.Join(folder, "web"), "env", path, npm, "pack", "--silent", "--pack-destination", folder)
		if err != nil {
			return "", fmt.Errorf("%s%w", name, err)
		}
		return filepath.Join(folder, strings.TrimSpace(name)), nil
	}))
	tarball, err := pack.(func() (string, error))()
	testkit.Must(t, err)
	return tarball
}
