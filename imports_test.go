package alknet_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// In these tests, our own packages begin with "./", and a name stands for that
// package and all below it.
const module = "github.com/alknet-go/alknet/"

// The layers of docs/architecture.md, from the bottom. Each part may import
// itself and what is listed here, and nothing else of ours. Its tests are free.
var layers = map[string]string{
	"./acl":       "",
	"./web":       "",
	"./internal":  "./callproto ./acl",
	"./callproto": "./internal",
	"./auth":      "./internal ./acl",
	"./registry":  "./internal ./callproto ./acl",
	"./transport": "./internal ./callproto ./acl ./auth",
	"./router":    "./internal ./callproto ./acl ./registry",
	"./client":    "./internal ./callproto ./acl ./auth ./registry ./transport",
	"./gateway":   "./internal ./callproto ./acl ./auth ./registry ./client",
	"./worker":    "./internal ./callproto ./acl ./registry ./client",
	"./head":      "./internal ./callproto ./acl ./auth ./registry ./client ./transport ./router ./gateway ./web",
	"./cmd":       "./internal ./callproto ./acl ./auth ./registry ./client ./transport ./gateway ./worker ./head ./web",
}

// sharedCaller is above client, though the CLI and a gateway can share it only from the ground floor.
const sharedCaller = "./internal/program/remote"

// sharedDialer is above transport, for the same reason: client and the CLI share it.
const sharedDialer = "./internal/program/heads"

// testSupport is for tests alone, so it is as free as they are.
const testSupport = "./internal/testkit/gatewaytest ./router/internal/behaviour"

// unshipped may import anything, and nothing in a layer may import it.
const unshipped = "./tools ./examples ./interop ./promises"

const (
	ofAHead = " ./router ./head github.com/nats-io github.com/prometheus"
	ofTests = " ./internal/testkit ./internal/freeport ./head/headtest testing"
)

// neverLinks counts indirect imports too.
var neverLinks = map[string]string{
	"./transport":  "./registry ./client ./internal/schema" + ofAHead + ofTests,
	"./router":     "./transport ./auth net/http github.com/nats-io github.com/quic-go" + ofTests,
	"./client":     ofAHead + ofTests,
	"./gateway":    ofAHead + ofTests,
	"./worker":     ofAHead + ofTests,
	"./cmd/worker": ofAHead + ofTests,
	"./cmd/alknet": ofAHead + ofTests,
	"./cmd/head":   "./worker github.com/libp2p" + ofTests,
}

// list returns a field of go list, Imports or Deps, for each of our packages.
func list(t *testing.T, field string) map[string][]string {
	t.Helper()
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "./...").Output()
	testkit.Must(t, err)
	packages := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(listing), module, "./")) {
		if fields := strings.Fields(line); isOurs(fields[0]) {
			packages[fields[0]] = fields[1:]
		}
	}
	return packages
}

func isOurs(path string) bool { return strings.HasPrefix(path, "./") }

func isAmong(path, names string) bool {
	return slices.ContainsFunc(strings.Fields(names), func(name string) bool { return strings.HasPrefix(path+"/", name+"/") })
}

func TestEachPartImportsOnlyTheLayersBelowIt(t *testing.T) {
	for name, imports := range list(t, "Imports") {
		if isAmong(name, unshipped) || isAmong(name, testSupport) {
			continue
		}
		part := "./" + strings.Split(name, "/")[1]
		allowed, known := layers[part]
		if name == sharedCaller {
			allowed += " ./client"
		}
		if name == sharedDialer {
			allowed += " ./transport"
		}
		if !known {
			t.Errorf("%s has no place among the layers", part)
		}
		for _, imported := range imports {
			if isOurs(imported) && !isAmong(imported, part+" "+allowed) {
				t.Errorf("%s imports %s", name, imported)
			}
		}
	}
}

func TestProgramsLinkOnlyWhatTheyUse(t *testing.T) {
	linked := list(t, "Deps")
	for name, banned := range neverLinks {
		if len(linked[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, dependency := range linked[name] {
			if isAmong(dependency, banned) {
				t.Errorf("%s links %s", name, dependency)
			}
		}
	}
}

func TestTheGroundFloorHasAtMostTenFolders(t *testing.T) {
	folders, err := os.ReadDir("internal")
	testkit.Must(t, err)
	if len(folders) > 10 {
		t.Errorf("internal has %d folders: put what has one owner under that owner", len(folders))
	}
}

// Whatever is exported is promised for good, so a package does not become public by accident.
func TestOnlyThesePackagesArePublic(t *testing.T) {
	public := strings.Fields(`./acl ./auth ./callproto ./client ./gateway ./head ./head/headcli ./head/headtest
		./registry ./router ./router/cluster ./transport ./web ./worker`)
	for name, files := range list(t, "GoFiles") {
		importable := len(files) > 0 && !slices.Contains(files, "main.go") && !strings.Contains(name+"/", "/internal/")
		if importable != slices.Contains(public, name) {
			t.Errorf("%s: importable is %v, which the list of public packages does not say", name, importable)
		}
	}
}
