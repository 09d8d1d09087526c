//go:build unix

package head_test

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/worker"
)

// sessionsIn returns the starts and ends in a detailed audit log, and checks that they pair up.
func sessionsIn(t *testing.T, log string) (lines []string) {
	open := map[string]bool{}
	for text := range strings.Lines(log) {
		var line struct {
			Event, Session, Path, Transport, Outcome string
			Detail                                   json.RawMessage
			Result                                   struct{ ExitCode *int }
		}
		check(json.Unmarshal([]byte(text), &line))
		if line.Event != "start" && line.Event != "end" {
			continue
		}
		if open[line.Session] != (line.Event == "end") {
			t.Errorf("a start or an end is missing before %s", text)
		}
		open[line.Session] = line.Event == "start"
		summary := fmt.Sprintf("%s %s %s %s", line.Event, line.Transport, line.Path, line.Detail)
		if line.Result.ExitCode != nil {
			summary += fmt.Sprint(" ", line.Outcome, " ", *line.Result.ExitCode)
		}
		lines = append(lines, summary)
	}
	return lines
}

func TestTheCallersHeadAuditsACommandAlikeFromEveryGateway(t *testing.T) {
	t.Parallel()
	nats := must(natsd.Start(natsd.Config{Dir: t.TempDir()}))
	t.Cleanup(nats.Stop)
	var nearLog, farLog testkit.Transcript
	cluster := head.ClusterConfig{URL: nats.URL()}
	near := headtest.Start(t, head.Config{Cluster: cluster, Audit: &nearLog, AuditDetail: true})
	far := headtest.Start(t, head.Config{Cluster: cluster, Audit: &farLog, AuditDetail: true})
	ops := filepath.Join(t.TempDir(), "ops.toml")
	check(os.WriteFile(ops, []byte("[operations.'/app/deploy']\ncommand = 'cat'\nscopes = []\naudit = ['service ', 'to.version']"), 0o600))
	stock := must(worker.Open(worker.Config{Root: t.TempDir(), OpsFile: ops, Environment: []string{"PATH=" + os.Getenv("PATH")}}))
	t.Cleanup(stock.Close)
	far.Serve("dev1", stock.Registry)
	c := near.Dial(near.Admin)
	testkit.Eventually(t, "the heads to meet", func() bool {
		_, err := client.Call[any](t.Context(), c, "/dev1/fs/writeFile", map[string]string{"path": "notes", "content": "private"})
		return err == nil
	})

	_, private, err := ed25519.GenerateKey(nil)
	check(err)
	key := must(ssh.NewSignerFromKey(private))
	signed := must(auth.SignTokenFor(key, near.Pin(), time.Now()))
	must(client.Call[any](t.Context(), c, "/dev1/bash/exec", map[string]any{
		"command": ": " + near.Admin[:strings.Index(near.Admin, "@")] + " " + signed + " && cat notes; exit 1", "stdin": "private", "env": map[string]string{"A": "private"},
	}))

	near.InviteKey(acl.Identity{ID: "ann", Allow: []string{"/*"}, Scopes: []string{"*"}}, strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key.PublicKey()))))
	overSSH := must(ssh.Dial("tcp", near.Addr(), &ssh.ClientConfig{User: "dev1", Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()}))
	defer overSSH.Close()
	session := must(overSSH.NewSession())
	check(session.Setenv("LANG", "private"))
	session.Stdin = strings.NewReader(strings.Repeat("private\n", 100_000))
	expect(t, "ssh", fmt.Sprint(session.Run("cat; exit 2")), "status 2")

	runThroughMCP(t, near, "cat notes; sleep 0.1; exit 3")
	must(client.Call[any](t.Context(), c, "/dev1/app/deploy", json.RawMessage(`{"service":"shop","key":"private","to":{"version":3,"key":"private"}}`)))
	check(near.Close())
	check(far.Close())

	got := strings.Join(sessionsIn(t, nearLog.String()), "\n")
	want := `start tls /dev1/bash/exec {"command":": tls://alk_*** *** && cat notes; exit 1"}
end tls /dev1/bash/exec {"command":": tls://alk_*** *** && cat notes; exit 1"} OK 1
start ssh /dev1/bash/spawn {"command":"cat; exit 2"}
end ssh /dev1/bash/spawn {"command":"cat; exit 2"} OK 2
start http /dev1/bash/spawn {"command":"cat notes; sleep 0.1; exit 3"}
end http /dev1/bash/spawn {"command":"cat notes; sleep 0.1; exit 3"} OK 3
start tls /dev1/app/deploy {"service":"shop","version":3}
end tls /dev1/app/deploy {"service":"shop","version":3}`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	expect(t, "the log", nearLog.String(), `"detail":{"path":"notes"}`, `"event":"login","identity":"ann"`)
	for _, unwanted := range []string{"private", testkit.Token(near.Admin), signed, `"path":"/dev1/bash/jobRead"`} {
		if strings.Contains(nearLog.String(), unwanted) {
			t.Errorf("%s is in\n%s", unwanted, nearLog.String())
		}
	}
	if strings.Contains(farLog.String(), `"/dev1/`) {
		t.Errorf("the worker's head recorded calls too:\n%s", farLog.String())
	}
}

func runThroughMCP(t *testing.T, h *headtest.Head, command string) {
	transport := &mcp.StreamableClientTransport{
		Endpoint: "http://" + h.Addr() + "/mcp?compact", HTTPClient: &http.Client{Transport: bearer(testkit.Token(h.Admin))},
	}
	session := must(mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), transport, nil))
	defer session.Close()
	must(session.CallTool(t.Context(), &mcp.CallToolParams{Name: "run", Arguments: map[string]string{"node": "dev1", "command": command}}))
}
