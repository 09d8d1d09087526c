//go:build unix

package promises_test

import (
	"crypto/rand"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestMixedProgramsDoTheMainJobs(t *testing.T) {
	bothWays(t, func(t *testing.T, ofHead, ofPeers version) {
		h := startHead(t, ofHead)
		roots := map[string]string{}
		for _, v := range []version{ofHead, ofPeers} {
			roots[v.name] = h.startWorker(v, v.name, h.invite(v.name, "--role", "worker"))
		}
		for _, mix := range []struct{ cli, worker version }{{ofPeers, ofPeers}, {ofPeers, ofHead}, {ofHead, ofPeers}} {
			t.Run("CLI "+mix.cli.name+", worker "+mix.worker.name, func(t *testing.T) {
				doTheMainJobs(newUser(t, h.admin.url), mix.cli, mix.worker.name, roots[mix.worker.name])
			})
		}
		passEvent(h.admin, ofPeers, h.admin, ofHead)
		passEvent(h.admin, ofHead, h.admin, ofPeers)

		reader := newUser(t, h.invite("reader", "--role", "reader"))
		reader.expect(ofPeers, ofPeers.name, readName(ofPeers.name)...)
		reader.expectFailure(ofPeers, "FORBIDDEN", "call", "/"+ofPeers.name+"/bash/exec", "command=true")
	})
}

func TestMixedProgramsMeetOnEveryTransport(t *testing.T) {
	bothWays(t, func(t *testing.T, ofHead, ofPeers version) {
		// A socket's path must be short, which that of the test's own folder is not.
		socket := filepath.Join(scratch, rand.Text()[:8])
		h := startHead(t, ofHead, "--unix", socket)
		urls := map[string]string{"unix": "unix://" + parseURL(t, h.admin.url).User.String() + "@" + socket}
		for _, scheme := range []string{"tls", "wss", "quic", "wt", "ssh", "tcp", "ws"} {
			urls[scheme] = withScheme(t, h.admin.url, scheme)
		}
		for scheme, url := range urls {
			h.startWorker(ofPeers, scheme, url)
			newUser(t, url).expect(ofPeers, scheme, readName(scheme)...)
		}
		h.admin.run(ofPeers, cliProgram, "doctor", "--timeout", patience.String())
	})
}

// doTheMainJobs uses a node that startWorker started.
func doTheMainJobs(u user, cli version, node, root string) {
	t := u.t
	for command, want := range map[string]string{
		"whoami":                           "admin",
		"nodes":                            node,
		"ls":                               "/" + node + "/search/query",
		"schema /" + node + "/fs/readFile": "startLine",
		"call /*/fs/readFile path=name":    `"content":"` + node + `"`,
	} {
		if got := u.run(cli, cliProgram, strings.Fields(command)...); !strings.Contains(got, want) {
			t.Errorf("alknet %s: want %s in %q", command, want, got)
		}
	}
	u.expect(cli, node, readName(node)...)
	u.expect(cli, "streamed", "subscribe", "/"+node+"/bash/spawn", "command=printf streamed", "--field", "data")
	u.expectFailure(cli, "FILE_NOT_FOUND", "call", "/"+node+"/fs/readFile", "path=missing")
	u.expectFailure(cli, "INVALID_INPUT", "call", "/"+node+"/fs/readFile", `{"path":1}`)

	// This is no text, and is longer than a stream's window.
	large := strings.Repeat(rand.Text()+"\x00\xff\n", 50_000)
	command := u.command(cli.programs[cliProgram], "exec", node, "--", "sh", "-c", "cat; echo complaint $((6*7)) >&2; exit 3")
	command.Stdin = strings.NewReader(large)
	if got, err := outputOf(command); got != large || exitCode(err) != 3 || !strings.Contains(err.Error(), "complaint 42") {
		t.Errorf("exec: want its %d bytes back, its stderr and exit code 3; got %d bytes, %v", len(large), len(got), err)
	}

	files, folder := map[string]string{"large": large, "small": "text\n", "empty": ""}, rand.Text()
	for name, content := range files {
		writeFile(t, content, u.home, "sent", "below", name)
	}
	u.run(cli, cliProgram, "cp", "sent", node+":"+folder)
	u.run(cli, cliProgram, "cp", node+":"+folder, "returned")
	for name, content := range files {
		if readFile(t, root, folder, "below", name) != content || readFile(t, u.home, "returned", "below", name) != content {
			t.Errorf("cp changed the file %s", name)
		}
	}
}

// passEvent checks that an event from one CLI reaches another. Nothing tells when
// the listener is ready, so the event is sent until it arrives.
func passEvent(sender user, sendersCLI version, listener user, listenersCLI version) {
	t, topic := sender.t, rand.Text()
	t.Helper()
	listening := listener.start(listenersCLI.programs[cliProgram], "events", "build.*", "--topic", topic, "--count", "1")
	testkit.Eventually(t, "an event to arrive", func() bool {
		sender.run(sendersCLI, cliProgram, "emit", "build.done", "ok=true", "--topic", topic)
		return listening.hasEnded()
	})
	got := decode[struct {
		Type, Topic, From string
		Payload           struct{ OK bool }
	}](t, listening.stdout())
	if got.Type != "build.done" || got.Topic != topic || got.From != "admin" || !got.Payload.OK {
		t.Errorf("the event from %s reached %s as %s", sendersCLI.name, listenersCLI.name, listening.stdout())
	}
}
