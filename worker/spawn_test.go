//go:build unix

package worker_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

type spawned struct {
	desk
	id   string
	pid  int
	next func() api.SpawnItem
}

func (d desk) spawn(input object) (p spawned, unsubscribe func()) {
	d.t.Helper()
	next, unsubscribe := follow[api.SpawnItem](d, api.OpSpawn, input)
	start := next()
	equal(d.t, start.Type, api.SpawnStart)
	return spawned{d, start.ID, start.PID, next}, unsubscribe
}

func (p spawned) write(data string) { p.do(api.OpWrite, object{"id": p.id, "data": data}) }

func (p spawned) await(text string) {
	p.t.Helper()
	for seen := ""; !strings.Contains(seen, text); {
		item := p.next()
		if seen += item.Data; item.Type == api.SpawnExit {
			p.t.Fatalf("the command ended with %q, before %q", seen, text)
		}
	}
}

// rest returns the remaining output and the exit code.
func (p spawned) rest() (string, int) {
	p.t.Helper()
	var output strings.Builder
	for item := p.next(); ; item = p.next() {
		if item.Type == api.SpawnExit {
			return output.String(), *item.ExitCode
		}
		output.WriteString(decoded(p.t, item.Data, item.Encoding))
	}
}

func TestSpawnIsLiveBothWays(t *testing.T) {
	t.Parallel()
	p, _ := newDesk(t, nil).spawn(object{"command": `read x; echo "<$x>"; read x; echo "$x" >&2; cat; echo closed; sleep 600`, "openStdin": true})
	p.write("one\n")
	equal(t, p.next(), api.SpawnItem{Type: api.SpawnStdout, Data: "<one>\n"})
	p.write("two\n")
	equal(t, p.next(), api.SpawnItem{Type: api.SpawnStderr, Data: "two\n"})
	p.do(api.OpWrite, object{"id": p.id, "eof": true})
	p.await("closed")
	p.refuses(api.OpWrite, object{"id": p.id, "data": "x"}, api.CodeStdinClosed)
	p.refuses(api.OpResize, object{"id": p.id, "cols": 1, "rows": 1}, api.CodeNoTerminal)
	p.refuses(api.OpSignal, object{"id": p.id, "signal": "SIGNOPE"}, callproto.CodeInvalidInput, "SIGNOPE")
	p.do(api.OpSignal, object{"id": p.id, "signal": "term"})
	equal(t, p.next(), api.SpawnItem{Type: api.SpawnExit, ExitCode: new(143), Signal: "SIGTERM"})
}

func TestSpawnedOutputIsCutBetweenCharactersAndBinaryIsExact(t *testing.T) {
	t.Parallel()
	p, _ := newDesk(t, nil).spawn(object{"command": `printf 'a\342\202'; read; printf '\254'; read; printf '\377\0'; read; printf '\342'`, "openStdin": true})
	for _, want := range []api.SpawnItem{{Data: "a"}, {Data: "€"}, {Data: "/wA=", Encoding: api.Base64}} {
		want.Type = api.SpawnStdout
		equal(t, p.next(), want)
		p.write("\n")
	}
	output, _ := p.rest()
	equal(t, output, "\xe2")
}

func TestASlowSubscriberLosesNothingOfACommandThatHasEnded(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	p, _ := d.spawn(object{"command": "head -c 10000 /dev/zero; (sleep 0.5; echo $$ >pids; exec sleep 600) &"})
	d.pids(1) // by now the brief drain is over
	output, code := p.rest()
	equal(t, len(output), 10000)
	equal(t, code, 0)
}

func TestAProcessObeysOnlyItsOwnerWhileSubscribed(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	p, unsubscribe := d.spawn(object{"command": "yes", "terminal": object{"cols": 80, "rows": 24}})
	refusedTo := func(caller desk) {
		caller.refuses(api.OpWrite, object{"id": p.id, "data": "x"}, api.CodeProcessNotFound)
		caller.refuses(api.OpSignal, object{"id": p.id, "signal": "SIGKILL"}, api.CodeProcessNotFound)
		caller.refuses(api.OpResize, object{"id": p.id, "cols": 1, "rows": 1}, api.CodeProcessNotFound)
	}
	refusedTo(d.as("bob", "*"))
	p.await("y")
	unsubscribe()
	equal(t, living(t, strconv.Itoa(p.pid)), nil)
	refusedTo(d)
}

func TestAWriteThatTheProcessDoesNotTakeCanBeAborted(t *testing.T) {
	t.Parallel()
	p, _ := newDesk(t, nil).spawn(object{"command": "head -c 1; sleep 600", "openStdin": true})
	writer, abort := p.abortable()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		writer.refuses(api.OpWrite, object{"id": p.id, "data": strings.Repeat("x", 2<<20)}, callproto.CodeAborted)
	}()
	p.await("x")
	abort()
	<-ended
}

func TestATerminalHasASizeAndJobControl(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	p, _ := d.spawn(object{"argv": []string{testkit.Tool(t, "bash"), "--norc"}, "terminal": object{"cols": 80, "rows": 24}})
	p.write("stty size\n")
	p.await("24 80")
	p.do(api.OpResize, object{"id": p.id, "cols": 100, "rows": 30})
	p.write("stty size\n")
	p.await("30 100")
	p.write("sh -c 'echo $$ >pids; exec sleep 600'\n")
	job := d.pids(1)
	p.do(api.OpSignal, object{"id": p.id, "signal": "SIGINT"})
	testkit.Eventually(t, "the job in the foreground to end", func() bool { return living(t, job...) == nil })
	p.write("exit 7\n")
	_, code := p.rest()
	equal(t, code, 7)
}
