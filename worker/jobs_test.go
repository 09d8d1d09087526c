//go:build unix

package worker_test

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker"
)

var smallTerminal = object{"cols": 80, "rows": 24}

func (d desk) startJob(input object) string {
	d.t.Helper()
	if input["job"] == nil {
		input["job"] = object{}
	}
	return call[api.SpawnItem](d, api.OpSpawn, input).ID
}

func (d desk) job(id string) api.Job {
	d.t.Helper()
	return call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "tailLines": 0}).Job
}

// readJob reads a job to its end, and returns its output with each item's type in front.
func (d desk) readJob(input object) (text string, last api.JobItem) {
	d.t.Helper()
	for item, err := range subscribe[api.JobItem](d, api.OpJobOutput, input) {
		check(d.t, err)
		if item.Data != "" && item.Type != last.Type {
			text += "<" + string(item.Type) + ">"
		}
		text, last = text+decoded(d.t, item.Data, item.Encoding), item
	}
	return text, last
}

// awaitOutput returns the job's output once it holds text.
func (d desk) awaitOutput(id, text string) (output string) {
	d.t.Helper()
	for !strings.Contains(output, text) {
		read := call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "offset": len(output), "waitMs": 60_000})
		if len(read.Items) == 0 {
			d.t.Fatalf("%q never came after %q", text, output)
		}
		for _, item := range read.Items {
			output += decoded(d.t, item.Data, item.Encoding)
		}
	}
	return output
}

func TestAJobOutlivesItsCallAndIsReadByOffset(t *testing.T) {
	d := newDesk(t, nil)
	caller, leave := d.abortable()
	id := caller.startJob(object{"command": `printf 'one\ntwo\n'; read -r; printf 'bad\377' >&2; exit 3`, "openStdin": true, "job": object{"name": "build"}})
	leave()
	d.awaitOutput(id, "two\n")
	idle := call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "offset": 8, "waitMs": 20})
	equal(t, []any{len(idle.Items), idle.Next, idle.Done, idle.Job.State}, []any{0, int64(8), false, api.JobRunning})

	d.do(api.OpWrite, object{"id": id, "data": "\n"})
	text, exit := d.readJob(object{"id": id, "offset": 2})
	equal(t, text, "<stdout>e\ntwo\n<stderr>bad\xff")
	equal(t, []any{exit.Type, exit.Next, exit.Job.State, exit.Job.Exit.ExitCode}, []any{api.JobItemExit, int64(12), api.JobExited, 3})
	text, _ = d.readJob(object{"id": id, "tailLines": 2})
	equal(t, text, "<stdout>two\n<stderr>bad\xff")
	equal(t, call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "maxBytes": 11}).Done, false)
	equal(t, call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "maxBytes": 12}).Done, true)

	listed := call[api.JobsOutput](d, api.OpJobs, object{"name": "build"}).Jobs
	equal(t, []any{len(listed), listed[0].Owner, listed[0].InputBytes}, []any{1, "ann", int64(1)})
	d.refuses(api.OpJobRead, object{"id": id, "offset": 13}, callproto.CodeInvalidInput, "past the 12 bytes")
	d.refuses(api.OpJobRead, object{"id": id, "screen": true}, callproto.CodeInvalidInput, "no terminal")
}

func TestAJobsTextIsCutBetweenCharacters(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{"command": "printf 日本語日本語"})
	d.readJob(object{"id": id})
	read := call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "offset": 2, "maxBytes": 9})
	equal(t, read.Items, []api.JobItem{{Type: "stdout", Next: 3, Data: "pQ==", Encoding: api.Base64}, {Type: "stdout", Next: 9, Data: "本語"}})
}

func TestASlowReaderHoldsUpNobodyAndIsToldWhatItMissed(t *testing.T) {
	const size = 20 << 20
	d := newDesk(t, nil)
	id := d.startJob(object{"command": fmt.Sprint("read -r; yes | head -c ", size), "openStdin": true})
	slow, _ := follow[api.JobItem](d, api.OpJobOutput, object{"id": id})
	slow()
	d.do(api.OpWrite, object{"id": id, "data": "\n"})
	testkit.Eventually(t, "the job to finish", func() bool { return d.job(id).OutputEnd == size })
	missed := slow()
	equal(t, missed, api.JobItem{Type: api.JobItemDropped, Dropped: d.job(id).OutputStart, Next: d.job(id).OutputStart})
	if kept := size - missed.Dropped; kept < 7<<20 || kept > 8<<20 {
		t.Errorf("%d bytes were kept", kept)
	}
}

func TestAJobThatIsHeldBackDropsNothingUntilItIsAbandoned(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{"command": "yes", "job": object{"holdBack": "always", "abandonAfterMs": 1}})
	next, leave := follow[api.JobItem](d, api.OpJobOutput, object{"id": id, "attach": true})
	window := next().Job.Window
	testkit.Eventually(t, "the window to fill", func() bool { return d.job(id).OutputEnd > window*99/100 })
	equal(t, d.job(id).OutputStart, 0)
	d.do(api.OpJobAck, object{"id": id, "offset": 100_000})
	testkit.Eventually(t, "the job to go on", func() bool { return d.job(id).OutputEnd > window })
	if start := d.job(id).OutputStart; start > 100_000 {
		t.Errorf("output was dropped up to %d", start)
	}
	leave()
	testkit.Eventually(t, "the job to be abandoned", func() bool { return d.job(id).State == api.JobAbandoned })
}

func TestAWriteAtAnOffsetIsSafeToRepeat(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{"argv": []string{"cat"}, "openStdin": true})
	write := func(writer string, offset int, data string, eof bool) int64 {
		return call[api.WriteOutput](d, api.OpWrite, object{"id": id, "writer": writer, "offset": offset, "data": data, "eof": eof}).Next
	}
	equal(t, []int64{write("", 0, "abc", false), write("", 0, "ab", false), write("", 1, "bcde", false)}, []int64{3, 3, 5})
	equal(t, []int64{write("x", 0, "12", false), write("y", 0, "34", false), write("x", 0, "125", false)}, []int64{2, 2, 3})
	d.refuses(api.OpWrite, object{"id": id, "offset": 11, "data": "z"}, api.CodeInputGap, "only 10 bytes")
	equal(t, []int64{write("", 10, "!", true), write("", 10, "!", true)}, []int64{11, 11})
	text, _ := d.readJob(object{"id": id})
	equal(t, text, "<stdout>abcde12345!")
}

func TestAWriteThatIsCutOffCountsWhatItGave(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{"command": "head -c 1 >/dev/null; echo begun; until [ -e go ]; do sleep 0.01; done; wc -c", "openStdin": true})
	input := object{"id": id, "offset": 0, "data": strings.Repeat("x", 3<<20), "eof": true}
	caller, leave := d.abortable()
	var first sync.WaitGroup
	first.Go(func() { caller.refuses(api.OpWrite, input, callproto.CodeAborted) })
	d.awaitOutput(id, "begun")
	leave()
	first.Wait()
	d.put("go", "")
	d.do(api.OpWrite, input)
	text, _ := d.readJob(object{"id": id})
	equal(t, strings.Fields(text)[1], strconv.Itoa(3<<20-1))
}

func TestAKeyMakesManyStartsOne(t *testing.T) {
	d := newDesk(t, nil)
	input := object{"command": "echo ran >>count", "job": object{"key": "k"}}
	ids := make([]string, 20)
	var starts sync.WaitGroup
	for i := range ids {
		starts.Go(func() { ids[i] = call[api.SpawnItem](d, api.OpSpawn, input).ID })
	}
	starts.Wait()
	d.readJob(object{"id": ids[0]})
	again := call[api.SpawnItem](d, api.OpSpawn, input)
	equal(t, strings.Join(ids, ""), strings.Repeat(again.ID, len(ids)))
	equal(t, again.Existing, true)
	d.holds(tree{"count": "ran\n"})
	equal(t, call[api.SpawnItem](d.as("bob", api.ScopeExec), api.OpSpawn, input).Existing, false)

	named := object{"command": "sleep 600", "job": object{"name": "work"}}
	id := d.startJob(named)
	d.refuses(api.OpSpawn, named, api.CodeAlreadyExists, id)
	d.do(api.OpJobStop, object{"id": id})
	d.startJob(named)
}

func TestAJobIsItsOwnersAndAnOperatorMayOnlySeeAndEndIt(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{"command": "echo mine; sleep 600", "openStdin": true})
	bob, operator := d.as("bob", api.ScopeExec), d.as("op", api.ScopeAllJobs, api.ScopeExec)
	equal(t, len(call[api.JobsOutput](bob, api.OpJobs, object{}).Jobs), 0)
	for _, op := range []string{api.OpJobRead, api.OpJobOutput, api.OpJobStop} {
		bob.refuses(op, object{"id": id}, api.CodeJobNotFound)
	}
	for op, input := range map[string]object{
		api.OpWrite: {"data": "x"}, api.OpSignal: {"signal": "INT"}, api.OpResize: {"cols": 1, "rows": 1},
		api.OpJobAck: {"offset": 0}, api.OpJobOutput: {"attach": true},
	} {
		input["id"] = id
		bob.refuses(op, input, api.CodeJobNotFound)
		operator.refuses(op, input, callproto.CodeForbidden, "belongs to ann")
	}
	operator = d.as("op", api.ScopeAllJobs)
	operator.refuses(api.OpSpawn, object{"command": "true", "job": object{}}, callproto.CodeForbidden)
	equal(t, call[api.JobsOutput](operator, api.OpJobs, object{}).Jobs[0].ID, id)
	operator.awaitOutput(id, "mine")
	stopped := call[api.Job](operator, api.OpJobStop, object{"id": id})
	equal(t, []any{stopped.State, stopped.Exit.Signal}, []any{api.JobStopped, "SIGTERM"})
	operator.do(api.OpJobStop, object{"id": id, "forget": true})
	testkit.Eventually(t, "the job to be forgotten", func() bool { return len(call[api.JobsOutput](d, api.OpJobs, object{}).Jobs) == 0 })
}

func TestAnotherWorkersJobIsLostUnlessThereAreReplicas(t *testing.T) {
	id := newDesk(t, nil).startJob(object{"command": "true"})
	restarted, replica := newDesk(t, nil), openDesk(t, worker.Config{Root: t.TempDir(), Shared: true})
	restarted.startJob(object{"command": "true"})
	restarted.refuses(api.OpJobRead, object{"id": id}, api.CodeJobLost)
	restarted.refuses(api.OpSpawn, object{"command": "true", "job": object{"key": "k"}, "replica": id}, api.CodeJobLost)
	replica.refuses(api.OpJobRead, object{"id": id}, callproto.CodeUnavailable, "not connected")
	replica.refuses(api.OpSpawn, object{"command": "true", "job": object{"key": "k"}}, callproto.CodeInvalidInput, "replica")

	restarted.Drain()
	restarted.refuses(api.OpSpawn, object{"command": "true", "job": object{}}, api.CodeWorkerStopping)
}

func TestStoppingATerminalHangsItUp(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{"terminal": smallTerminal, "argv": []string{"bash", "--norc", "-i"}})
	d.do(api.OpWrite, object{"id": id, "data": `nohup sh -c 'echo $$ >detached; exec sleep 600' >/dev/null &` + "\n" +
		`sh -c 'echo $$ >background; exec sleep 600' &` + "\n" + `sh -c 'echo $$ >foreground; exec sleep 600'` + "\n"})
	alive := map[string]func() bool{}
	for _, name := range []string{"detached", "background", "foreground"} {
		testkit.Eventually(t, name+" to start", func() bool {
			text, _ := os.ReadFile(d.path(name))
			pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
			alive[name] = func() bool { return isRunning(pid) }
			return err == nil
		})
	}
	equal(t, call[api.Job](d, api.OpJobStop, object{"id": id}).State, api.JobStopped)
	testkit.Eventually(t, "the shell's own jobs to end", func() bool { return !alive["background"]() && !alive["foreground"]() })
	equal(t, alive["detached"](), true)
	d.do(api.OpJobStop, object{"id": id, "force": true})
	equal(t, alive["detached"](), false)
}

// isRunning counts a zombie as ended, since a container may have nobody to reap it.
func isRunning(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return syscall.Kill(pid, 0) == nil && !strings.Contains(string(stat), ") Z ")
}

func TestATerminalTakesModesAndShowsItsScreenAgain(t *testing.T) {
	d := newDesk(t, nil)
	id := d.startJob(object{
		"terminal": smallTerminal, "terminalModes": object{"ECHO": 0, "VERASE": 8, "TTY_OP_ISPEED": 38400},
		"command": `trap 'echo redrawn' WINCH; stty -a; printf '\033[?1049h\033[6nready'; while :; do sleep 0.01; done`,
	})
	blank := d.startJob(object{"terminal": smallTerminal, "command": "sleep 600"})
	equal(t, call[api.JobReadOutput](d, api.OpJobRead, object{"id": blank, "screen": true}).Items, []api.JobItem{{Type: api.JobItemScreen}})
	mentions(t, d.awaitOutput(id, "ready"), " -echo ", "erase = ^H", " iutf8")
	read := call[api.JobReadOutput](d, api.OpJobRead, object{"id": id, "screen": true})
	equal(t, []any{read.Items[0].Type, read.Next}, []any{api.JobItemScreen, read.Job.OutputEnd})
	mentions(t, read.Items[0].Data, "\x1b[?1049hready")
	d.do(api.OpResize, object{"id": id, "cols": 80, "rows": 24, "redraw": true})
	d.awaitOutput(id, "redrawn")
}

func TestJobsCountAgainstTheirOwnersShare(t *testing.T) {
	d := newDesk(t, nil).as("ann", api.ScopeExec)
	d.Registry.Budget = registry.Budget{Memory: 12 << 20} // a third is for what lasts
	ctx, cancel := context.WithTimeout(d.ctx, time.Minute)
	defer cancel()
	d.ctx = ctx
	flood := object{"command": "head -c 6000000 /dev/zero"}
	awaitEnd := func(d desk) api.Job {
		var job api.Job
		testkit.Eventually(t, "the job to end", func() bool {
			job = call[api.JobsOutput](d, api.OpJobs, object{}).Jobs[0]
			return job.OutputEnd == 6_000_000
		})
		return job
	}
	for range 2 { // the second finds the room that the first gave back
		id := d.startJob(flood)
		if job := awaitEnd(d); job.OutputEnd-job.OutputStart > 3<<20 || job.OutputEnd-job.OutputStart < 1<<20 {
			t.Errorf("the job keeps the output from %d on", job.OutputStart)
		}
		d.readJob(object{"id": id, "tailLines": 0}) // its output does not crowd out its reader
		bob := d.as("bob", api.ScopeExec)
		text, _ := bob.readJob(object{"id": bob.startJob(object{"command": "echo served"})})
		equal(t, text, "<stdout>served\n")
		d.do(api.OpJobStop, object{"id": id, "forget": true})
		testkit.Eventually(t, "the job to go", func() bool { return len(call[api.JobsOutput](d, api.OpJobs, object{}).Jobs) == 0 })
	}
}
