//go:build unix

package promises_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

func TestAClusterIsUpgradedOneHeadAtATime(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		cluster := startCluster(t, released, released)
		heads, roots := map[string]*head{"left": cluster[0], "right": cluster[1]}, map[string]string{}
		for node, h := range heads {
			roots[node] = h.startWorker(released, node, h.admin.url)
		}
		upgrade := func(h *head) {
			h.process.stop()
			h.version = today(t)
			h.serve(h.flags...)
			for _, h := range heads {
				h.process.await("both workers to be in reach again", func() bool { return h.reaches("left") && h.reaches("right") })
			}
		}

		upgrade(heads["left"])
		for here, there := range map[string]string{"left": "right", "right": "left"} {
			h, far := heads[here], heads[there]
			doTheMainJobs(newUser(t, h.admin.url), released, there, roots[there])
			passEvent(h.admin, released, far.admin, released)
			reader := newUser(t, h.invite("reader", "--role", "reader"))
			reader.expect(released, there, readName(there)...)
			reader.expectFailure(released, "FORBIDDEN", "call", "/"+there+"/bash/exec", "command=true")
			// The name is taken on the other head, by another identity.
			rival := newUser(t, h.invite("rival", "--node", there))
			if _, err := rival.try(released, workerProgram, "--root", t.TempDir(), "--node", there); !says(err, "CONFLICT") {
				t.Errorf("want a rival for %s on the head of %s to get CONFLICT; got %v", there, h.version.name, err)
			}
		}

		upgrade(heads["right"])
		heads["left"].admin.expect(released, "right", readName("right")...)
		heads["right"].admin.expect(released, "left", readName("left")...)
	})
}

// startCluster starts a head of each version, and a NATS server for them. As the
// manual advises, they begin with copies of one state folder.
func startCluster(t *testing.T, first, second version) [2]*head {
	t.Helper()
	nats, err := natsd.Start(natsd.Config{Dir: t.TempDir()})
	testkit.Must(t, err)
	t.Cleanup(nats.Stop)
	original := newHead(t, first)
	copied := &head{t: t, version: second, state: filepath.Join(t.TempDir(), "state"), address: reserve(t)}
	testkit.Must(t, os.Mkdir(copied.state, 0o700))
	_, err = tool(original.state, "cp", "-pR", ".", copied.state)
	testkit.Must(t, err)
	invitation := parseURL(t, original.admin.url)
	invitation.Host = copied.address
	copied.admin = newUser(t, invitation.String())

	heads := [2]*head{original, copied}
	for _, h := range heads {
		h.serve("--listen", h.address, "--cluster", nats.URL())
	}
	return heads
}
