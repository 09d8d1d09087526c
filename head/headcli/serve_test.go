//go:build unix

package headcli_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

// server is the built head, with the built worker as its command "box".
type server struct {
	folder
	process *exec.Cmd
	log     testkit.Transcript
	root    string
	admin   *client.Client
}

func serve(t *testing.T, settings string, flags ...string) *server {
	s := &server{folder: newFolder(t)}
	s.root = filepath.Join(s.path, "nodes", "box")
	s.write("head.toml", fmt.Sprintf("%s\n[nodes.box]\ncommand = [%q, '--stdio']\n", settings, testkit.Binary(t, "alknet-worker")))
	s.process = exec.Command(testkit.Binary(t, "alknet-head"), append([]string{"serve", "--state", s.path, "--listen", "127.0.0.1:0"}, flags...)...)
	s.process.Stderr = &s.log
	check(s.process.Start())
	t.Cleanup(func() {
		_, _ = s.process.Process.Kill(), s.process.Wait()
		if t.Failed() {
			t.Log(s.log.String())
		}
	})
	s.await("msg=listening")
	s.await(`msg="node registered" node=box`)
	s.admin = must(client.Dial(t.Context(), client.Config{URL: s.run("invite admin --role admin", 0)}))
	t.Cleanup(func() { _ = s.admin.Close() })
	return s
}

func (s *server) await(text string) {
	s.t.Helper()
	testkit.Eventually(s.t, "the log to say "+text, func() bool { return strings.Contains(s.log.String(), text) })
}

func (s *server) exec(command string) string {
	output, err := client.Call[map[string]any](s.t.Context(), s.admin, "/box/bash/exec", map[string]string{"command": command})
	if err != nil {
		return fmt.Sprint(err, " retryable=", callproto.AsError(err).Retryable)
	}
	return fmt.Sprint(output["stdout"])
}

// terminateDuringACall returns the result of a call that ends once the file "go" exists.
func (s *server) terminateDuringACall() <-chan string {
	result := make(chan string, 1)
	go func() {
		result <- s.exec("touch started; until [ -e go ] || [ ! -e started ]; do sleep 0.05; done; echo finished")
	}()
	testkit.Eventually(s.t, "the call to start", func() bool {
		if len(result) > 0 {
			s.t.Fatal(<-result)
		}
		_, err := os.Stat(filepath.Join(s.root, "started"))
		return err == nil
	})
	check(s.process.Process.Signal(syscall.SIGTERM))
	s.await("shutting down")
	return result
}

func (s *server) expectCleanExit() {
	s.t.Helper()
	if err := s.process.Wait(); err != nil {
		s.t.Errorf("the head ended with %v", err)
	}
}

func TestSIGTERMDrains(t *testing.T) {
	t.Parallel()
	s := serve(t, "grace = '1h'\naudit = 'audit.log'")
	result := s.terminateDuringACall()
	testkit.Eventually(t, "a retryable refusal", func() bool { return strings.Contains(s.exec("true"), "retryable=true") })
	check(os.WriteFile(filepath.Join(s.root, "go"), nil, 0o600))
	expect(t, "the running call", <-result, "finished")
	s.expectCleanExit()
	expect(t, "the audit log", s.read("audit.log"), `"identity":"admin","path":"/box/bash/exec","outcome":"OK"`)
}

func TestSecondSignalStopsAtOnce(t *testing.T) {
	t.Parallel()
	s := serve(t, "", "--grace", "1h")
	result := s.terminateDuringACall()
	check(s.process.Process.Signal(syscall.SIGINT))
	s.expectCleanExit()
	expect(t, "the running call", <-result, "UNAVAILABLE", "retryable=false")
}

func TestGraceEnds(t *testing.T) {
	t.Parallel()
	s := serve(t, "", "--grace", "100ms")
	result := s.terminateDuringACall()
	s.expectCleanExit()
	expect(t, "the running call", <-result, "UNAVAILABLE", "retryable=false")
	expect(t, "the log", s.log.String(), "the grace time is over")
}

func TestLimitsAndProfiles(t *testing.T) {
	t.Parallel()
	s := serve(t, "pprof = '127.0.0.1:0'\n[limits]\nmax_depth = 40")
	_, err := client.Call[any](t.Context(), s.admin, "/head/services/whoami", nested(50))
	expect(t, "an input over the file's limit", fmt.Sprint(err), "INVALID_INPUT", "40")

	s.await("/debug/pprof/")
	url := regexp.MustCompile(`http://\S+/debug/pprof/`).FindString(s.log.String())
	for _, row := range [][3]string{{"goroutine?debug=1", "", "goroutine profile"}, {"goroutine", "rebound.example:80", "403"}, {"cmdline", "", "404"}} {
		request := must(http.NewRequest(http.MethodGet, url+row[0], nil))
		request.Host = row[1]
		response := must(http.DefaultClient.Do(request)) //nolint:bodyclose // closed below
		expect(t, row[0], response.Status+string(must(io.ReadAll(response.Body))), row[2])
		check(response.Body.Close())
	}
}

func TestCommandDoesNotServeTheStateFolder(t *testing.T) {
	t.Parallel()
	s := serve(t, "")
	for path, want := range map[string]string{"host_key": "FILE_NOT_FOUND", "../../host_key": "OUTSIDE_ROOT"} {
		_, err := client.Call[any](t.Context(), s.admin, "/box/fs/readFile", map[string]string{"path": path})
		expect(t, path, fmt.Sprint(err), want)
	}
}

func nested(depth int) (value any) {
	for range depth {
		value = map[string]any{"a": value}
	}
	return value
}
