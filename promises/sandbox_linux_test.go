package promises_test

import (
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestAReleasedHeadIgnoresTheClaimsOfASandboxedWorker(t *testing.T) {
	testkit.Tool(t, "bwrap")
	eachRelease(t, func(t *testing.T, released version) {
		h := startHead(t, released)
		worker := newUser(t, h.admin.url).start(today(t).programs[workerProgram], "--root", t.TempDir(), "--node", "dev", "--sandbox")
		worker.await("the worker to join", func() bool { return h.reaches("dev") })
		testkit.Must(t, printed("")(h.admin.try(released, cliProgram, "exec", "dev", "--", "ls", "/var/tmp")))
	})
}
