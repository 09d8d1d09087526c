package main

import (
	"os"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
)

func TestBridgeIsAnOrdinaryWorker(t *testing.T) {
	const project = "github.com/alknet-go/alknet/"
	public := map[string]bool{"acl": true, "callproto": true, "client": true, "registry": true}
	for line := range strings.Lines(bridgetest.Run(t, "", "go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, ".")) {
		if !strings.HasPrefix(line, project+"bridge/") {
			continue
		}
		for _, imported := range strings.Fields(line) {
			if name, ours := strings.CutPrefix(imported, project); ours && !public[name] && !strings.HasPrefix(name, "bridge/") {
				t.Errorf("%s imports %s", strings.Fields(line)[0], name)
			}
		}
	}
	if strings.Contains(string(bridgetest.Must(os.ReadFile("../../../go.mod"))), "libp2p") {
		t.Error("libp2p has entered the main module")
	}
}
