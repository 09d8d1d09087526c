//go:build unix

package headcli_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestSIGHUPReopensTheAuditLogAndLosesNoLine(t *testing.T) {
	t.Parallel()
	s := serve(t, "audit = 'audit.log'")
	log := filepath.Join(s.path, "audit.log")
	var calls atomic.Int64
	var done atomic.Bool
	var caller sync.WaitGroup
	caller.Go(func() {
		for !done.Load() {
			must(client.Call[any](t.Context(), s.admin, "/box/bash/exec", map[string]string{"command": "sleep 0.02"}))
			calls.Add(1)
		}
	})
	hasCalls := func() bool {
		content, _ := os.ReadFile(log)
		return strings.Contains(string(content), "/bash/exec")
	}
	for i := range 3 {
		testkit.Eventually(t, "lines in a new file", hasCalls)
		check(os.Rename(log, log+strconv.Itoa(i)))
		check(s.process.Process.Signal(syscall.SIGHUP))
	}
	testkit.Eventually(t, "lines in a new file", hasCalls)
	check(os.Rename(log, log+"3"))
	check(os.Mkdir(log, 0o700))
	check(s.process.Process.Signal(syscall.SIGHUP))
	s.await("cannot be reopened")
	done.Store(true)
	caller.Wait()
	s.exec("true")
	check(s.process.Process.Signal(syscall.SIGTERM))
	s.expectCleanExit()

	all := s.read("audit.log0") + s.read("audit.log1") + s.read("audit.log2") + s.read("audit.log3")
	if got := strings.Count(all, `"path":"/box/bash/exec","outcome":"OK"`); got != int(calls.Load())+1 || strings.Contains(all, "sleep") {
		t.Errorf("%d calls, which should have no detail, left\n%s", calls.Load()+1, all)
	}
}

func TestAKilledHeadShowsWhatBegan(t *testing.T) {
	t.Parallel()
	s := serve(t, "audit = 'audit.log'\naudit_detail = true")
	var caller sync.WaitGroup
	caller.Go(func() { s.exec("cd . && sleep 60") })
	testkit.Eventually(t, "the start", func() bool { return strings.Contains(s.read("audit.log"), `"event":"start"`) })
	check(s.process.Process.Kill())
	caller.Wait()
	_, line, _ := strings.Cut(s.read("audit.log"), `"path":"/box/bash/exec"`)
	expect(t, "the last line", line, `"detail":{"command":"cd . && sleep 60"}}`)
	if strings.Contains(line, "outcome") {
		t.Errorf("a call that never ended has an outcome: %s", line)
	}
}

func TestACopyIsOneStartAndOneEndThatNamesWhatWasSent(t *testing.T) {
	t.Parallel()
	s := serve(t, "audit = 'audit.log'\naudit_detail = true")
	url := s.run("invite ann --role admin", 0)
	s.write("a.conf", "private")
	s.write("b.conf", strings.Repeat("private", 1<<18))
	for _, sources := range [][]string{{"a.conf"}, {"a.conf", "b.conf"}} {
		cp := exec.Command(testkit.Binary(t, "alknet"), slices.Concat([]string{"cp", "--head", url}, sources, []string{"box:etc/"})...)
		cp.Dir = s.path
		check(cp.Run())
	}
	check(s.process.Process.Signal(syscall.SIGTERM))
	s.expectCleanExit()
	log := s.read("audit.log")
	expect(t, "the log", log, `"trees":["a.conf"]`, `"trees":["a.conf","b.conf"]`)
	if strings.Count(log, "/fs/unpack") != 4 || strings.Contains(log, "privateprivate") {
		t.Errorf("two copies left\n%.4000s", log)
	}
}
