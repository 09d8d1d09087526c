//go:build unix

package promises_test

import (
	"crypto/ed25519"
	"encoding/pem"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/internal/testkit"
)

// settings is a head.toml. It takes the address, and the worker that the head runs.
const settings = `version = 1
listen = %q
origins = ["https://app.example.com"]
grace = "1m"
log_format = "json"
log_level = "warn"
audit = "audit.log"

[limits]
max_frame = "8MiB"
max_depth = 20
call_timeout = "45s"

[nodes.child]
command = [%q, "--stdio"]
env = { GREETING = "hello" }
`

func TestAReleasedStateFolderOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		h, key := newHead(t, released), newKey(t)
		writeFile(t, fmt.Sprintf(settings, h.address, released.programs[workerProgram]), h.state, "head.toml")
		ruled := newUser(t, h.invite("ruled", "--allow", "/child/*", "--deny", "/*/fs/stat", "--scope", "fs:read", "--expires", "30d",
			"--resource", "project:abc=read,write", "--node", "ruled-*", "--publish", "build.*", "--subscribe", "node.*"))
		reader := newUser(t, h.invite("reader", "--role", "reader"))
		worker := newUser(t, h.invite("worker", "--role", "worker"))
		keyed := newUser(t, h.invite("keyed", "--role", "reader", "--key", key+".pub", "--key-only"))
		revoked := newUser(t, h.invite("revoked", "--role", "admin"))
		h.manage("revoke", "revoked")
		whoIsWho := func() []any {
			identities := []any{decode[any](t, keyed.run(released, cliProgram, "whoami", "--json", "--identity", key))}
			for _, u := range []user{h.admin, ruled, reader, worker} {
				identities = append(identities, decode[any](t, u.run(released, cliProgram, "whoami", "--json")))
			}
			return identities
		}

		h.serve()
		h.process.await("the head's command to join", func() bool { return h.reaches("child") })
		h.startWorker(released, "worker", worker.url)
		h.admin.run(released, cliProgram, "call", "/child/fs/writeFile", "path=name", "content=child")
		before := whoIsWho()
		h.process.stop()
		audited := readFile(t, h.state, "audit.log")

		h.version = today(t)
		h.manage("check")
		// With no --addr, the address comes from what the release saved. The pin comes from its host key.
		invited, admins := parseURL(t, strings.TrimSpace(h.manage("invite", "later", "--role", "reader"))), parseURL(t, h.admin.url)
		if invited.Host != admins.Host || invited.Query().Get("pin") != admins.Query().Get("pin") {
			t.Errorf("want the address and pin of %s; got %s", admins, invited)
		}
		h.serve()
		h.process.await("the command and the worker to join again", func() bool { return h.reaches("child") && h.reaches("worker") })

		for _, lost := range losses("identities", before, whoIsWho()) {
			t.Error(lost)
		}
		ruled.expect(released, "child", readName("child")...)
		ruled.expectFailure(released, "FORBIDDEN", "call", "/child/fs/stat", "path=name")
		ruled.expectFailure(released, "FORBIDDEN", readName("worker")...)
		reader.expectFailure(released, "FORBIDDEN", "call", "/child/bash/exec", "command=true")
		revoked.expectFailure(released, "UNAUTHENTICATED", "whoami")
		h.admin.expect(released, "hello", "exec", "child", "--", "printenv", "GREETING")
		h.admin.expectFailure(released, "INVALID_INPUT", "emit", "deep", strings.Repeat("[", 30)+strings.Repeat("]", 30))

		h.process.stop()
		if log := readFile(t, h.state, "audit.log"); audited == "" || log == audited || !strings.HasPrefix(log, audited) {
			t.Errorf("want the audit log to go on from\n%s\ngot\n%s", audited, log)
		}
	})
}

func TestAReleasedLoginOpens(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		h, key := startHead(t, today(t)), newKey(t)
		for name, args := range map[string][]string{
			"token": {h.invite("token", "--role", "admin")},
			"key":   {h.invite("key", "--role", "admin", "--key", key+".pub", "--key-only"), "--identity", key},
		} {
			u := newUser(t, "")
			u.run(released, cliProgram, append([]string{"login"}, args...)...)
			// A worker is named after the identity with which it logs in.
			root := t.TempDir()
			writeFile(t, name, root, "name")
			worker := u.start(today(t).programs[workerProgram], "--root", root)
			worker.await("the worker to use the saved "+name, func() bool { return h.reaches(name) })
			u.expect(today(t), name, readName(name)...)
		}
	})
}

// newKey returns the path of an SSH private key, whose public half lies beside it.
func newKey(t *testing.T) string {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	block, err := ssh.MarshalPrivateKey(private, "")
	testkit.Must(t, err)
	authorized, err := ssh.NewPublicKey(public)
	testkit.Must(t, err)
	folder := t.TempDir()
	writeFile(t, string(pem.EncodeToMemory(block)), folder, "key")
	writeFile(t, string(ssh.MarshalAuthorizedKey(authorized)), folder, "key.pub")
	return filepath.Join(folder, "key")
}

// losses says what one JSON value lacks of another. Objects may gain members, and
// nothing else may change: a longer list of rules would be a grant.
func losses(at string, before, after any) (lost []string) {
	switch was := before.(type) {
	case map[string]any:
		if is, ok := after.(map[string]any); ok {
			for name, member := range was {
				lost = append(lost, losses(at+"."+name, member, is[name])...)
			}
			return lost
		}
	case []any:
		if is, ok := after.([]any); ok && len(is) == len(was) {
			for i, item := range was {
				lost = append(lost, losses(fmt.Sprintf("%s[%d]", at, i), item, is[i])...)
			}
			return lost
		}
	}
	if reflect.DeepEqual(before, after) {
		return nil
	}
	return []string{fmt.Sprintf("%s was %v, and is %v", at, before, after)}
}
