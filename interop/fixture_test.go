// Package interop_test runs programs in other languages against a real head.
package interop_test

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

// command returns a program that finds its head at join, and ends with the test.
func command(t *testing.T, join, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = append(os.Environ(), "ALKNET_URL="+join)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 15 * time.Second
	return cmd
}

func alknet(t *testing.T, join string, args ...string) *exec.Cmd {
	return command(t, join, testkit.Binary(t, "alknet"), args...)
}

func node(t *testing.T, join string, args ...string) *exec.Cmd {
	t.Helper()
	program := testkit.Tool(t, "node")
	if _, err := os.Stat("node_modules"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal("interop/node_modules is missing, and CI must run every test")
		}
		t.Skip("skipped: run `npm ci` in interop first, or `make test`")
	}
	return command(t, join, program, args...)
}

// output runs a program that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", cmd.Args, err, stdout, &stderr)
	}
	return strings.TrimSpace(string(stdout))
}

// wantOutput ignores white space, in which JSON encoders differ.
func wantOutput(t *testing.T, cmd *exec.Cmd, want string) {
	t.Helper()
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), "") }
	if got := output(t, cmd); squeeze(got) != squeeze(want) {
		t.Errorf("%q\n got %.2000s\nwant %.2000s", cmd.Args, got, want)
	}
}

func wantFailure(t *testing.T, cmd *exec.Cmd, words string) {
	t.Helper()
	if said, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(said), words) {
		t.Errorf("%q: %v, %s; want a failure with %q", cmd.Args, err, said, words)
	}
}

// serve starts a worker, and waits until admin sees its operation at path.
func serve(t *testing.T, cmd *exec.Cmd, admin *client.Client, path string) {
	t.Helper()
	var said testkit.Transcript
	cmd.Stderr = &said
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // the test's end stops it
		close(ended)
	}()
	t.Cleanup(func() {
		if <-ended; t.Failed() {
			t.Logf("%q said:\n%s", cmd.Args, said.String())
		}
	})
	testkit.Eventually(t, path, func() bool {
		select {
		case <-ended:
			t.Fatal("the worker has ended")
		default:
		}
		return offers(t, admin, path)
	})
}

func offers(t *testing.T, admin *client.Client, path string) bool {
	_, err := admin.Schema(t.Context(), path)
	return err == nil
}
