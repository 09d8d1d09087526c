//go:build unix

package promises_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestARunningExecOutlivesTheUpgradeOfItsHead(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		h := startHead(t, released, "--grace", "100ms")
		root := h.startWorker(today(t), "dev", h.admin.url)
		command := h.admin.command(today(t).programs[cliProgram], "exec", "dev", "--", "sh", "-c", "head -n 1; touch begun; cat; exit 3")
		var output bytes.Buffer
		command.Stdout, command.Stderr = &output, &output
		stdin, err := command.StdinPipe()
		testkit.Must(t, err)
		testkit.Must(t, command.Start())
		_, _ = io.WriteString(stdin, "before\n")
		h.process.await("the command to begin", func() bool {
			_, err := os.Stat(filepath.Join(root, "begun"))
			return err == nil
		})

		h.process.stop()
		_, _ = io.WriteString(stdin, "between\n")
		h.version = today(t)
		h.serve(h.flags...)
		_, _ = io.WriteString(stdin, "after\n")
		testkit.Must(t, stdin.Close())
		if err := command.Wait(); exitCode(err) != 3 || output.String() != "before\nbetween\nafter\n" {
			t.Errorf("exec printed %q, and ended with %v", &output, err)
		}
	})
}
