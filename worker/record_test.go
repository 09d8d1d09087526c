//go:build unix

package worker_test

import (
	"encoding/json"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker"
)

// recordingDesk keeps up to 1 MiB in the folder casts, inside the root.
func recordingDesk(t *testing.T, root string) desk {
	return openDesk(t, worker.Config{
		Root: root, Record: &worker.Recording{Dir: filepath.Join(root, "casts"), Limit: 1 << 20, Logger: slog.New(slog.DiscardHandler)},
	})
}

func (d desk) runInTerminal(command string) (shown string) {
	for item, err := range subscribe[api.SpawnItem](d, api.OpSpawn, object{"command": command, "terminal": smallTerminal}) {
		check(d.t, err)
		shown += item.Data
	}
	return shown
}

func (d desk) casts(pattern string) []string {
	names, err := filepath.Glob(d.path("casts/" + pattern))
	check(d.t, err)
	return names
}

func TestAsciinemaPlaysWhatATerminalShowed(t *testing.T) {
	d := recordingDesk(t, t.TempDir())
	d.do(api.OpExec, object{"command": "echo no terminal"})
	d.refuses(api.OpSpawn, object{"terminal": api.Terminal{Cols: 80}}, "INVALID_INPUT")
	// The character is split over two reads, and the password is not echoed.
	next, _ := follow[api.SpawnItem](d, api.OpSpawn, object{
		"command": `stty -echo; printf 'go\303'; read password; printf '\251 \377 "\033[1m'`, "terminal": smallTerminal,
	})
	id := next().ID
	equal(t, next().Data, "go")
	d.do(api.OpResize, object{"id": id, "cols": 100, "rows": 30})
	d.do(api.OpWrite, object{"id": id, "data": "hunter2\n"})
	for item := next(); item.Type != api.SpawnExit; {
		item = next()
	}

	casts := d.casts("*")
	equal(t, len(casts), 1)
	text := readTree(t, d.path("casts"))[filepath.Base(casts[0])]
	mentions(t, text, `{"version":2,"width":80,"height":24,`, `"title":"ann"`, `"r", "100x30"]`)
	equal(t, strings.Contains(text, "hunter2"), false)
	// It wants a terminal of its own, which another worker gives it.
	played := newDesk(t, nil).runInTerminal(exec.Command(testkit.Tool(t, "asciinema"), "cat", casts[0]).String())
	mentions(t, played, "go", "é \uFFFD \"\033[1m")
}

func TestAJobsTerminalIsRecordedWhileNobodyWatches(t *testing.T) {
	d := recordingDesk(t, t.TempDir())
	d.do(api.OpSpawn, object{"command": "echo $((6*7))th; sleep 60", "terminal": smallTerminal, "job": object{}})
	testkit.Eventually(t, "the output in the file", func() bool {
		content, _ := os.ReadFile(d.casts("*.ann.*")[0])
		return strings.Contains(string(content), "42th")
	})
}

func TestRecordingsAreOutOfReachOfTheFileOperations(t *testing.T) {
	d := recordingDesk(t, t.TempDir())
	d.runInTerminal("echo needle")
	name := "casts/" + filepath.Base(d.casts("*")[0])
	d.link("alias", "casts")
	for op, input := range map[string]object{
		api.OpReadFile: {"path": name}, api.OpList: {"path": "alias"}, api.OpRemove: {"path": "casts", "recursive": true},
		api.OpWriteFile: {"path": "casts/new", "content": ""}, api.OpMove: {"from": "casts", "to": "x"}, api.OpLink: {"path": "x", "existing": name},
	} {
		d.refuses(op, input, api.CodePermissionDenied, "secret")
	}
	equal(t, len(call[api.SearchOutput](d, api.OpSearch, object{"query": "needle"}).Matches), 0)

	_, err := worker.Open(worker.Config{Root: d.Dir(), Record: &worker.Recording{Dir: filepath.Dir(d.Dir())}})
	mentions(t, err.Error(), "holds the root")
}

func TestAFloodCostsOnlyItsOwnMiddle(t *testing.T) {
	root := t.TempDir()
	d := recordingDesk(t, root)
	d.put("casts/notes.cast", "not ours")
	d.as("bob", "*").runInTerminal("echo $((1+1))bob")
	d.runInTerminal("echo $((1+1))before")
	const flood = "echo $((1+1))first; head -c 1500000 /dev/zero | tr '\\0' x; echo $((1+1))last"
	d.runInTerminal(flood)
	recordingDesk(t, root).runInTerminal(flood) // a restart counts what is there

	var all strings.Builder
	for name, text := range readTree(t, d.path("casts")) {
		all.WriteString(text)
		for line := range strings.Lines(text) {
			if name != "notes.cast" && (!json.Valid([]byte(line)) || !strings.HasPrefix(text, `{"version":2,`)) {
				t.Fatalf("%s does not play by itself: %.80s", name, line)
			}
		}
	}
	if all.Len() > 1<<20 || all.Len() < 1<<19 {
		t.Errorf("the recordings take %d bytes", all.Len())
	}
	for phrase, want := range map[string]int{"not ours": 1, "2bob": 1, "2before": 1, "2first": 2, "2last": 1} {
		if got := strings.Count(all.String(), phrase); got != want {
			t.Errorf("%q is there %d times", phrase, got)
		}
	}
}

func TestATerminalThatCannotBeRecordedDoesNotRun(t *testing.T) {
	d := recordingDesk(t, t.TempDir())
	shown := d.runInTerminal("rm -r casts; head -c 300000 /dev/zero; echo unseen; sleep 60")
	mentions(t, shown, "can no longer be recorded")
	equal(t, strings.Contains(shown, "unseen"), false)
	d.refuses(api.OpSpawn, object{"terminal": smallTerminal}, api.CodeIO, "without a terminal")
	d.do(api.OpExec, object{"command": "true"})
}
