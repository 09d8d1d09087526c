//go:build unix

package workercli_test

import (
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func (s *site) beginUpload(path, content string) (commit object) {
	s.t.Helper()
	id := call[api.Upload](s, api.OpUploadBegin, object{"path": path}).ID
	check(s.t, s.try(api.OpUploadWrite, object{"id": id, "offset": 0, "data": []byte(content)}))
	return object{"id": id, "sha256": fmt.Sprintf("%x", sha256.Sum256([]byte(content)))}
}

func TestSIGTERMLetsCommandsAndUploadsFinish(t *testing.T) {
	s := newSite(t)
	w := s.serve("--grace", "1h")
	id, next := s.spawn("read x; echo $x")
	commit := s.beginUpload("a", "whole")
	for _, err := range client.Subscribe[any](t.Context(), s.admin, "/dev1"+api.OpWatch, object{}) {
		if err == nil {
			w.signal(syscall.SIGTERM)
		} else {
			equal(t, callproto.AsError(err).Retryable, true)
		}
	}
	testkit.Eventually(t, "new calls to be refused", func() bool {
		err := callproto.AsError(s.try(api.OpList, object{}))
		return err != nil && err.Retryable
	})
	check(t, s.try(api.OpWrite, object{"id": id, "data": "last words\n"}))
	equal(t, next().Data, "last words\n")
	equal(t, *next().ExitCode, 0)
	for range 20 { // with no call running in between
		check(t, s.try(api.OpUploadWrite, object{"id": commit["id"], "offset": 0, "data": []byte("w")}))
	}
	check(t, s.try(api.OpUploadCommit, commit))
	equal(t, w.exits(0).read("a"), "whole")
}

func TestNoCommandOutlivesTheWorker(t *testing.T) {
	t.Parallel()
	t.Run("the grace time ends", func(t *testing.T) {
		s := newSite(t)
		w := s.serve("--grace", "0")
		gone := s.spawnStubborn()
		w.signal(syscall.SIGINT)
		w.exits(0).says("grace time is over")
		equal(t, gone(), true)
	})
	t.Run("a second signal", func(t *testing.T) {
		s := newSite(t)
		w := s.serve("--grace", "1h")
		gone := s.spawnStubborn()
		w.signal(syscall.SIGTERM)
		w.says("draining").signal(syscall.SIGTERM)
		w.exits(0)
		equal(t, gone(), true)
	})
	t.Run("it is replaced", func(t *testing.T) {
		s := newSite(t)
		old := s.serve()
		gone := s.spawnStubborn()
		successor := s.serve()
		old.exits(1).says("taken this node over")
		equal(t, gone(), true)
		check(t, s.try(api.OpWriteFile, object{"path": "a", "content": "new"}))
		equal(t, successor.read("a"), "new")
	})
}

func TestACallersDisconnectEndsItsCommand(t *testing.T) {
	s := newSite(t)
	s.serve()
	gone := s.spawnStubborn()
	equal(t, gone(), false)
	check(t, s.admin.Close())
	testkit.Eventually(t, "the command to end", gone)
}

func TestADeclaredCommandsTimeoutIsReportedByTheWorker(t *testing.T) {
	s := newSite(t)
	w := prepare(t, "--head", s.join, "--ops", "ops.toml")
	w.put("ops.toml", "[operations.'/my/op']\ncommand = ['sleep', '600']\nscopes = []\ntimeout = '50ms'")
	w.start().says("serving")
	err := callproto.AsError(s.try("/my/op", object{}))
	equal(t, err.Code, callproto.CodeTimeout)
	equal(t, string(err.Details), `{"exitCode":143,"signal":"SIGTERM","timedOut":true,"stdout":"","stderr":""}`)
}

func TestAStalledSubscriberHoldsUpOnlyItsOwnCommand(t *testing.T) {
	s := newSite(t)
	s.serve()
	const size = 20 << 20 // more than any queue on the way
	_, next := s.spawn(fmt.Sprintf("yes 123456789 | head -c %d; touch done", size))
	for range 10 {
		equal(t, call[api.ExecOutput](s, api.OpExec, object{"command": "ls"}).Stdout, "")
	}
	received := 0
	for item := next(); item.ExitCode == nil; item = next() {
		received += len(item.Data)
	}
	equal(t, received, size)
}

func TestARefusedCredentialIsSaidPlainly(t *testing.T) {
	s := newSite(t)
	check(t, s.Revoke("dev1"))
	for _, args := range [][]string{{"--head", s.join}, {"--head", testkit.Over("wss", s.join), "--node", "dev1"}} {
		prepare(t, args...).start().exits(1).says("refused this worker's credential")
	}
}

func TestAWorkerWaitsForItsHead(t *testing.T) {
	s := newSite(t)
	check(t, s.Close())
	patient := prepare(t, "--head", s.join).start().says("still trying")
	stopped := prepare(t, "--head", s.join).start().says("still trying")
	stopped.signal(syscall.SIGTERM)
	stopped.exits(0)
	s.Restart()
	patient.says("node=dev1")
}

func TestHandlesReachTheReplicaThatHoldsThem(t *testing.T) {
	s := newSite(t)
	replicas := map[string]*worker{}
	for _, name := range []string{"one", "two"} {
		replicas[name] = s.serve("--shared")
		replicas[name].put("name", name)
	}
	named := map[string]string{} // by the start of a handle
	var id string
	for range 2 { // the second goes to the idle replica
		var next func() api.SpawnItem
		id, next = s.spawn("cat name -")
		replica, _, _ := strings.Cut(id, ".")
		named[replica] = next().Data
		for i := range 4 {
			check(t, s.try(api.OpWrite, object{"id": id, "data": fmt.Sprint(i)}))
			equal(t, next().Data, fmt.Sprint(i))
		}
	}
	equal(t, len(named), 2)
	for i := range 4 {
		commit := s.beginUpload("a", fmt.Sprint(i))
		check(t, s.try(api.OpUploadCommit, commit))
		replica, _, _ := strings.Cut(commit["id"].(string), ".")
		equal(t, replicas[named[replica]].read("a"), fmt.Sprint(i))
	}

	replica, _, _ := strings.Cut(id, ".")
	replicas[named[replica]].signal(syscall.SIGKILL)
	testkit.Eventually(t, "the handle to be unknown", func() bool {
		return callproto.CodeOf(s.try(api.OpWrite, object{"id": id})) == api.CodeProcessNotFound
	})
}

func TestAWorkerWaitsOutACaptivePortal(t *testing.T) {
	s := newSite(t)
	check(t, s.Close())
	portal := httptest.NewUnstartedServer(http.RedirectHandler("/accept-the-terms", http.StatusFound))
	_ = portal.Listener.Close()
	testkit.Bind(t, func() (err error) {
		portal.Listener, err = net.Listen("tcp", s.Addr())
		return err
	})
	portal.Config.ErrorLog = log.New(io.Discard, "", 0)
	portal.TLS = &tls.Config{NextProtos: []string{}} // it answers whatever protocol is asked for
	portal.StartTLS()
	defer portal.Close()

	// A worker that is not told its node first dials to ask for its identity's name.
	asking := prepare(t, "--head", s.join, "--shared").start().says("UNTRUSTED_HEAD")
	told := prepare(t, "--head", testkit.Over("wss", s.join), "--shared", "--node", "dev1").start().says("UNTRUSTED_HEAD")
	portal.Close()
	s.Restart()
	asking.says("node=dev1")
	told.says("node=dev1")
}
