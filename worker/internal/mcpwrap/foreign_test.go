//go:build unix

package mcpwrap_test

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/mcpwrap"
	"github.com/alknet-go/alknet/worker/internal/process"
)

// oldServer answers only what the first versions of MCP had, and chatters on stdout.
const oldServer = `
echo 'Welcome!'
while read -r line; do
	id=$(echo "$line" | sed -n 's/.*"id":\([0-9]*\).*/\1/p')
	case $line in
	*'"initialize"'*) result='{"protocolVersion":"2024-11-05","capabilities":{"tools":{}},"serverInfo":{"name":"old","version":"1"}}' ;;
	*'"tools/list"'*) result='{"tools":[{"name":"pick","inputSchema":{"type":"object","properties":{"n":{"enum":[1234567890123456789]}}}},'\
'{"name":"slow","inputSchema":{"type":"object"},"execution":{"taskSupport":"required"}}]}' ;;
	*'"tools/call"'*) result='{"content":[{"type":"text","text":"picked"}]}' ;;
	*) continue ;;
	esac
	echo '{"level":"info"}'
	printf 'working... {"jsonrpc":"2.0","id":%s,"result":%s}\n' "$id" "$result"
done`

func wrapScript(ctx context.Context, t *testing.T, dir, script string) (*wrapped, *testkit.Transcript) {
	w, log := &wrapped{t: t, operations: registry.New()}, new(testkit.Transcript)
	var err error
	w.Server, err = mcpwrap.Start(ctx, mcpwrap.Config{
		Site: process.Host{}, Flag: "tools=" + script, Registry: w.operations, Dir: dir, Env: []string{"PATH=" + os.Getenv("PATH")},
		Logger: slog.New(slog.NewTextHandler(log, nil)), OnChange: func() { w.changes.Add(1) },
	})
	testkit.Must(t, err)
	t.Cleanup(w.Close)
	return w, log
}

func TestAnOldServerThatChattersWorks(t *testing.T) {
	t.Parallel()
	w, log := wrapScript(t.Context(), t, t.TempDir(), oldServer)
	if output, err := w.call(t.Context(), "pick", `{"n":1234567890123456789}`); !strings.Contains(string(output), "picked") {
		t.Errorf("the exact value: %s, %v", output, err)
	}
	if _, err := w.call(t.Context(), "pick", `{"n":1234567890123456800}`); err == nil {
		t.Error("the rounded value was taken")
	}
	if !slices.Equal(w.names(), []string{"pick"}) {
		t.Errorf("operations: %q", w.names())
	}
	for _, words := range []string{"Welcome!", "working...", "MCP task"} {
		if !strings.Contains(log.String(), words) {
			t.Errorf("no %q in the log: %s", words, log)
		}
	}
}

func TestAServerThatFailsOrIsSlowJoinsLater(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	failing, log := wrapScript(t.Context(), t, dir, "test -e key || { echo no key >&2; exit 7; }"+oldServer)
	testkit.Eventually(t, "the cause in the log", func() bool { return strings.Contains(log.String(), `status 7, after saying \"no key`) })
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	slow, _ := wrapScript(impatient, t, dir, "until test -e key; do sleep 0.05; done"+oldServer)
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "key"), nil, 0o600))
	for _, changes := range []*atomic.Int32{&failing.changes, &slow.changes} {
		testkit.Eventually(t, "word of the tools", func() bool { return changes.Load() > 0 })
	}
}
