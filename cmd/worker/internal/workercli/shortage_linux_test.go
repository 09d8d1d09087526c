package workercli_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// first returns the error of a call's first answer, and leaves the call running.
func (s *site) first(op string, input any) error {
	outcome := make(chan error)
	go func() {
		for _, err := range client.Subscribe[any](s.t.Context(), s.admin, "/dev1"+op, input) {
			outcome <- err
			<-s.t.Context().Done()
			return
		}
	}()
	return <-outcome
}

func wantShortage(t *testing.T, what string, err error, limit string) {
	t.Helper()
	if failure := callproto.AsError(err); err == nil || failure.Code != callproto.CodeOverloaded || !failure.Retryable || !strings.Contains(string(failure.Details), limit) {
		t.Errorf("%s: got %v, want a retryable shortage of %s", what, err, limit)
	}
}

// The limit rises by one at a time, so each call fails at each of its steps in turn.
func TestRunningOutOfDescriptorsIsNeverTheCallersMistake(t *testing.T) {
	s := newSite(t)
	w := s.serve()
	call[any](s, api.OpExec, object{"command": "mkdir -p a/b/c; echo hidden > .gitignore; echo text | tee a/b/c/hidden > a/b/c/file; ln -s file a/b/c/link"})
	var usual unix.Rlimit
	check(t, unix.Prlimit(w.Process.Pid, unix.RLIMIT_NOFILE, nil, &usual))
	for _, test := range []struct {
		op    string
		input object
		want  string
	}{
		{api.OpReadFile, object{"path": "a/b/c/link"}, `"text\n"`},
		{api.OpSearch, object{"query": "text"}, `{"matches":[{"path":"a/b/c/file","line":1,"text":"text"}],"truncated":false}`},
		{api.OpList, object{"glob": "hidden", "gitignore": true}, `{"entries":[],"truncated":false}`},
		{api.OpEdit, object{"path": "a/b/c/link", "oldText": "text", "newText": "other"}, `"replacements":1`},
		{api.OpWriteFile, object{"path": "a/b/c/link", "content": "new"}, `"size":3`},
		{api.OpStat, object{"path": "a/b/c/link", "hash": true}, `"path":"a/b/c/file","type":"file","size":3`},
		{api.OpMove, object{"from": "a/b/c/link", "to": "a/moved"}, `{}`},
		{api.OpExec, object{"command": "echo ran", "cwd": "a/b"}, `"stdout":"ran\n"`},
		{api.OpSpawn, object{"command": "true", "terminal": object{"cols": 80, "rows": 24}}, `"type":"start"`},
		{api.OpDownload, object{"path": "a/b/c/file"}, `"size":3`},
		{api.OpWatch, object{}, `"type":"ready"`},
		{api.OpRemove, object{"path": "a", "recursive": true}, `{}`},
	} {
		for limit := uint64(3); ; limit++ {
			check(t, unix.Prlimit(w.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: usual.Max}, nil))
			output, err := client.Call[json.RawMessage](t.Context(), s.admin, "/dev1"+test.op, test.input)
			if err == nil {
				if !strings.Contains(string(output), test.want) || limit == 3 {
					t.Errorf("%s with %d descriptors: got %s", test.op, limit, output)
				}
				break
			}
			wantShortage(t, test.op, err, "descriptors")
			if t.Failed() || limit > 100 {
				t.Fatalf("with %d descriptors", limit)
			}
		}
	}
	check(t, unix.Prlimit(w.Process.Pid, unix.RLIMIT_NOFILE, &usual, nil))
}

func TestTheSystemsOtherLimitsAreShortagesToo(t *testing.T) {
	t.Parallel()
	terminal := object{"command": "sleep 600", "terminal": object{"cols": 80, "rows": 24}}
	for name, test := range map[string]struct {
		restrict, op string
		input        object
		limit        string
	}{
		"terminals": {"mount -t devpts -o newinstance,max=1,ptmxmode=666 few /dev/pts && mount --bind /dev/pts/ptmx /dev/ptmx", api.OpSpawn, terminal, "terminals"},
		"notifiers": {"echo 1 > /proc/sys/user/max_inotify_instances", api.OpWatch, object{}, "watches"},
		"folders":   {"echo 1 > /proc/sys/user/max_inotify_watches", api.OpWatch, object{}, "watches"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.serveUnder("unshare", "-rm", "sh", "-c", test.restrict+` && exec "$@"`, "sh")
			check(t, s.first(test.op, test.input))
			wantShortage(t, test.op, s.first(test.op, test.input), test.limit)
		})
	}
}

func TestTheBudgetFlagLimitsCommands(t *testing.T) {
	s := newSite(t)
	s.serve("--budget", "processes=1,memory=64MiB")
	check(t, s.first(api.OpSpawn, object{"command": "sleep 600"}))
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second)
	defer cancel()
	_, err := client.Call[any](ctx, s.admin, "/dev1"+api.OpExec, object{"command": "true"})
	wantShortage(t, "a second command", err, "processes")
	for value, remedy := range map[string]string{"memory=512": "give it a unit", "cpu=2": "name memory", "processes=0": "above 0", "1GiB": "memory=1GiB"} {
		prepare(t, "--budget", value).start().exits(2).says(remedy)
	}
}
