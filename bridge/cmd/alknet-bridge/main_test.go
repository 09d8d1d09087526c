package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/thespian/fake"
	"github.com/alknet-go/alknet/internal/testkit"
)

// TestMain lets the test binary be the command.
func TestMain(m *testing.M) {
	if os.Getenv("ALKNET_TEST_MAIN") != "" {
		main()
		return
	}
	for name, setting := range map[string]string{"ALKNET_TEST_MAIN": "1", "ALKNET_URL": "", "GORACE": "atexit_sleep_ms=0"} {
		_ = os.Setenv(name, setting)
	}
	os.Exit(m.Run())
}

func expect(t *testing.T, status int, pattern string, args ...string) {
	t.Helper()
	command := exec.Command(os.Args[0], args...)
	output, _ := command.CombinedOutput()
	if command.ProcessState.ExitCode() != status || !regexp.MustCompile(pattern).Match(output) {
		t.Errorf("%q: %s, want %d and %q:\n%s", args, command.ProcessState, status, pattern, output)
	}
}

func TestCheckListsEachExample(t *testing.T) {
	for system, pattern := range map[string]string{
		"kameo":    `/kameo/counter/bump +mutation +30s +- +Tell`,
		"agoric":   `/agoric/root/call +mutation +30s +vat:admin`,
		"elohim":   `/elohim/shard/get +query`,
		"thespian": `/thespian/actor/link +subscription`,
	} {
		example := bridgetest.Must(os.ReadFile(filepath.Join("../../examples", system+".toml")))
		expect(t, 0, pattern, system, "--check", "--config", bridgetest.WriteFile(t, "copy.toml", string(example)))
	}
}

func TestVersionIsTheMakefilesStamp(t *testing.T) {
	expect(t, 0, "^alknet-bridge version devel\n$", "--version")
	recipe := bridgetest.Run(t, testkit.Root(), testkit.Tool(t, "make"), "-n", "build-bridge", "VERSION=v9.8.7")
	// Of several -ldflags, the last counts.
	stamp := regexp.MustCompile(`-ldflags '[^']*-X main\.release=([^' ]+)[^']*' -o `).FindStringSubmatch(recipe)
	if stamp == nil {
		t.Fatalf("the recipe does not set main.release: %s", recipe)
	}
	release = stamp[1]
	defer func() { release = "" }()
	if got := rootCommand().Version; got != "v9.8.7" {
		t.Errorf("the version is %q", got)
	}
}

func TestWrongUsage(t *testing.T) {
	expect(t, 2, "name a system")
	expect(t, 2, "unknown command", "erlang")
	expect(t, 2, "--config is missing", "kameo")
	expect(t, 2, "alknet-head invite kameo --role worker", "kameo", "--config", "x")
	expect(t, 2, "letters, digits", "kameo", "--config", "x", "--node", "a/b")
	expect(t, 1, "absent.toml: no such file", "kameo", "--config", "absent.toml", "--check")
	expect(t, 1, `elohim.toml: line 1: unknown key "peer"`, "kameo", "--config", "../../examples/elohim.toml", "--check")
}

func TestServesUntilStopped(t *testing.T) {
	peer := bridgetest.Serve(t, func(conn net.Conn) { _ = new(fake.Endpoint).Serve(conn, conn) })
	config := bridgetest.WriteFile(t, "bridge.toml", fmt.Sprintf("address = 'tcp://%s'\noperations = [{path = '/echo/say'}]", peer.Addr()))
	head := bridgetest.StartHead(t)
	url := head.Invite(bridgetest.Node, "--role", "worker")
	expect(t, 1, "FORBIDDEN", "thespian", "--config", config, "--head", url, "--node", "another")

	bridge := bridgetest.Spawn(t, os.Args[0], "thespian", "--config", config, "--head", url, "--node", bridgetest.Node)
	bridge.Await("the node is online")
	head.Dial("alice", "--role", "admin").Call("/echo/say", `1`).Is(`["say",1]`)
	_ = bridge.Command.Process.Signal(syscall.SIGTERM)
	if err := bridge.Command.Wait(); err != nil || strings.Contains(bridge.String(), "alk_") {
		t.Errorf("the bridge ended with %v, or logged its token", err)
	}
}
