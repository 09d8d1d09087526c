package alknet_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/alknet-go/alknet/"

// The rules of docs/architecture.md. They count indirect imports too.
func TestImportRules(t *testing.T) {
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "./...").Output()
	if err != nil {
		t.Fatal(err)
	}
	imports := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(listing), module, "./")) {
		fields := strings.Fields(line)
		imports[fields[0]] = fields[1:]
	}

	const (
		framing = " ./callproto ./internal/wire ./internal/jsonscan ./internal/pipe ./internal/wire/callctx"
		specs   = " ./registry ./acl ./internal/schema ./internal/discovery" + framing
	)
	for name, allowed := range map[string]string{
		"./acl":       "",
		"./callproto": framing,
		"./registry":  specs,
		"./auth":      "./acl",
		"./transport": "./transport/internal/core ./auth ./acl ./internal/textfile" + framing,
		"./router":    "./router/internal/core" + specs,
		"./client":    "./transport ./transport/internal/core ./auth ./internal/textfile" + specs,
	} {
		if imports[name] == nil {
			t.Errorf("there is no package %s", name)
		}
		for _, imported := range imports[name] {
			if strings.HasPrefix(imported, "./") && !slices.Contains(strings.Fields(allowed), imported) {
				t.Errorf("%s imports %s", name, imported)
			}
		}
	}

	const ofAHead = "./router ./head github.com/nats-io/ github.com/prometheus/"
	for name, banned := range map[string]string{
		"./cmd/worker": ofAHead,
		"./cmd/alknet": ofAHead,
		"./worker":     "./router ./transport ./client",
		"./router":     "net/http github.com/nats-io/ github.com/quic-go/",
		"./cmd/head":   "github.com/nats-io/nats-server/ github.com/libp2p/ testing",
	} {
		if imports[name] == nil {
			t.Errorf("there is no package %s", name)
		}
		for _, imported := range imports[name] {
			for prefix := range strings.FieldsSeq(banned) {
				if strings.HasPrefix(imported+"/", strings.TrimSuffix(prefix, "/")+"/") {
					t.Errorf("%s links %s", name, imported)
				}
			}
		}
	}
}
