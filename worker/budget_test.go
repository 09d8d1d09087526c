//go:build unix

package worker_test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// hurried returns a desk whose calls are refused after a short wait for their turn.
func (d desk) hurried() desk {
	d.ctx = soon{d.ctx}
	return d
}

// soon always has a deadline close ahead, and never reaches it on a busy machine.
type soon struct{ context.Context }

func (soon) Deadline() (time.Time, bool) { return time.Now().Add(20 * time.Millisecond), true }

// hoard subscribes, and reads one item each time, until it is refused.
func (d desk) hoard(op string, input any) (leave func(), refusal error) {
	d, cancel := d.hurried().abortable()
	var stalled sync.WaitGroup
	leave = func() {
		cancel()
		stalled.Wait()
	}
	d.t.Cleanup(leave)
	outcomes := make(chan error)
	for range 1000 {
		stalled.Go(func() {
			for _, err := range subscribe[any](d, op, input) {
				outcomes <- err
				<-d.ctx.Done()
				return
			}
		})
		if err := <-outcomes; err != nil {
			return leave, err
		}
	}
	d.t.Fatalf("%s was never refused", op)
	return leave, nil
}

func TestLongLivedCallsLeaveRoomForAnotherIdentity(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		budget registry.Budget
		limit  string
		request
	}{
		"commands":           {registry.Budget{Processes: 8}, "processes", request{api.OpSpawn, object{"argv": []string{"sleep", "600"}}}},
		"large downloads":    {registry.Budget{Memory: 24 << 20}, "memory", request{api.OpDownload, object{"path": "large"}}},
		"small downloads":    {registry.Budget{Descriptors: 40}, "descriptors", request{api.OpDownload, object{"path": "small"}}},
		"watches":            {registry.Budget{Memory: 8 << 20}, "memory", request{api.OpWatch, object{}}},
		"unfinished uploads": {registry.Budget{Descriptors: 40}, "descriptors", request{api.OpUploadBegin, object{"path": "new"}}},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDesk(t, tree{"small": "a", "large": strings.Repeat("a", 1<<20)})
			d.Registry.Budget = test.budget
			_, refusal := d.as("greedy", "*").hoard(test.op, test.input)
			if failure := callproto.AsError(refusal); failure.Code != callproto.CodeOverloaded || !failure.Retryable {
				t.Fatalf("got %v", refusal)
			}
			mentions(t, refusal.Error(), "budget of "+test.limit)
			next, _ := follow[any](d.hurried(), test.op, test.input)
			next()
			d.as("greedy", "*").hurried().do(api.OpStat, object{"path": "small"})
		})
	}
}

func TestACommandWaitsForItsTurnAndABackgroundJobKeepsIt(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	d.Registry.Budget.Processes = 1
	d.exec(object{"command": "until [ -e stop ]; do sleep 0.01; done &"})
	d.hurried().refuses(api.OpExec, object{"command": "true"}, callproto.CodeOverloaded, "processes")
	d.hurried().refuses(api.OpSpawn, object{"command": "true", "job": object{}}, callproto.CodeOverloaded, "processes")
	d.put("stop", "")
	equal(t, d.exec(object{"command": "echo ran"}).Stdout, "ran\n")
}

// Each of these needs more than the whole budget, and most need more as they go.
func TestASmallBudgetOnlySlowsCalls(t *testing.T) {
	t.Parallel()
	text := strings.Repeat("a line of text\n", 20_000)
	d := newDesk(t, tree{"text": text})
	d.Registry.Budget = registry.Budget{Memory: 1 << 20, Processes: 8, Descriptors: 64}
	var calls sync.WaitGroup
	for i := range 4 {
		own := fmt.Sprint("own", i)
		d.put(own, "old"+text)
		for _, check := range []func(){
			func() { equal(t, d.exec(object{"command": "cat text; cat text >&2"}).Stderr, text) },
			func() { equal(t, call[api.ReadFileOutput](d, api.OpReadFile, object{"path": "text"}).Content, text) },
			func() { d.do(api.OpEdit, object{"path": own, "oldText": "old", "newText": "new"}) },
			func() {
				equal(t, call[api.DownloadItem](d, api.OpDownload, object{"path": "text"}).SHA256, hashOf(text))
			},
			func() { equal(t, len(d.search(object{"query": "line", "glob": "text", "limit": 3000})), 3000) },
			func() { equal(t, d.list(object{"glob": "text"}), "text") },
		} {
			calls.Go(check)
		}
	}
	calls.Wait()
}

func TestManyCommandsEndTogetherAndGiveAllBack(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	d.Registry.Budget.Processes = 48
	command := object{"command": "setsid sleep 600 & echo $$ $! >> pids; wait"}
	for range 2 {
		leave, _ := d.hoard(api.OpSpawn, command)
		testkit.Eventually(t, "the commands to start", func() bool {
			text, _ := os.ReadFile(d.path("pids"))
			return len(strings.Fields(string(text))) >= 60
		})
		leave()
		text, _ := os.ReadFile(d.path("pids"))
		equal(t, living(t, strings.Fields(string(text))...), nil)
		d.put("pids", "")
	}
}

func TestWhatFinishedJobsKeepDoesNotStopNewOnes(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	d.Registry.Budget.Memory = 12 << 20
	for range 60 {
		id := call[api.SpawnItem](d.hurried(), api.OpSpawn, object{"argv": []string{"head", "-c", "1M", "/dev/zero"}, "job": object{}}).ID
		for done := false; !done; {
			done = call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "tailLines": 0, "waitMs": 1000}).Done
		}
	}
}
