//go:build unix

package cli_test

import (
	"context"
	"io"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/term"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// screen is alknet running in a terminal of 100 by 30.
type screen struct {
	*running
	keyboard *os.File
	settings *term.State // the terminal's, before alknet ran
}

func (n *network) inTerminal(arguments ...string) *screen {
	n.t.Helper()
	keyboard, device, err := pty.Open()
	testkit.Must(n.t, err)
	defer device.Close()
	n.t.Cleanup(func() { _ = keyboard.Close() })
	testkit.Must(n.t, pty.Setsize(keyboard, &pty.Winsize{Cols: 100, Rows: 30}))
	settings, err := term.GetState(int(keyboard.Fd()))
	testkit.Must(n.t, err)
	command := n.program("alknet", arguments...)
	command.Stdin, command.Stdout, command.Stderr = device, device, device
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	s := &screen{start(n.t, command), keyboard, settings}
	go func() { _, _ = io.Copy(&s.stdout, keyboard) }()
	return s
}

func (s *screen) press(keys string) *screen {
	s.t.Helper()
	_, err := s.keyboard.WriteString(keys)
	testkit.Must(s.t, err)
	return s
}

func (s *screen) await(text string) *screen {
	s.t.Helper()
	s.running.await(text)
	return s
}

func (s *screen) expectRestored() {
	s.t.Helper()
	if now, err := term.GetState(int(s.keyboard.Fd())); err != nil || !reflect.DeepEqual(now, s.settings) {
		s.t.Errorf("the terminal was left as %+v (%v), not %+v", now, err, s.settings)
	}
}

func TestShell(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	s := n.inTerminal("shell", "dev1")
	s.press("echo $TERM $(stty size)\n").await("xterm 30 100")

	s.press(`sh -c 'echo wait$((1+1)); until [ "$(stty size)" = "40 120" ]; do sleep 0.02; done; echo size$((1+2)); exec sleep 600'` + "\r").await("wait2")
	testkit.Must(t, pty.Setsize(s.keyboard, &pty.Winsize{Cols: 120, Rows: 40}))
	s.await("size3")
	s.press("\x03").await("^C")
	s.press("exit 4\r").wait().expect(4)
	s.expectRestored()
}

func TestTheTerminalIsRestoredWhateverEndsTheShell(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	s := n.inTerminal("shell", "dev1")
	s.press("echo up$((1+1))\n").await("up2").signal(syscall.SIGTERM).wait().expect(143)
	s.expectRestored()

	s = n.inTerminal("shell", "dev1", "--reconnect", "100ms")
	s.press("echo up$((1+1))\n").await("up2")
	n.worker.signal(syscall.SIGKILL)
	s.await("UNAVAILABLE").wait().expect(1)
	s.expectRestored()
}

func TestTablesAndProgressOnATerminal(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	n.inTerminal("nodes").await("NODE  IDENTITY  TRANSPORT").await("dev1  dev1      tls")
	n.inTerminal("schema", "/dev1/fs/readFile").await("Needs the scopes: fs:read").await("[offset]")
	n.inTerminal("call", "/dev1/fs/stat", "path=.").await("{\r\n  \"path\": \".\",")
	write(t, n.home, "file", noiseText(1<<20))
	n.inTerminal("cp", "file", "dev1:").await("] 100%  1.0 MiB of 1.0 MiB")
}

func TestANodesTextCannotDriveTheTerminal(t *testing.T) {
	t.Parallel()
	const text = "a\x1b[2J\u009b\r\u202e END"
	n := startHead(t)
	operations := registry.New()
	spec := registry.OperationSpec{Name: "/odd/answer", Type: registry.Query, Description: text}
	testkit.Must(t, registry.Register(operations, spec, func(context.Context, struct{}) (map[string]string, error) {
		return map[string]string{"text": text}, nil
	}))
	spec.Name = "/odd/fail"
	testkit.Must(t, registry.Register(operations, spec, func(context.Context, struct{}) (struct{}, error) {
		return struct{}{}, callproto.Errorf(callproto.Code(text[:5]), "%s", text)
	}))
	n.serve("odd", operations)
	for _, line := range []string{
		"ls", "ls --json", "schema /odd/odd/fail", "__complete call /odd/odd/a",
		"call /odd/odd/answer", "call /odd/odd/answer --field text", "call /*/odd/answer --field text",
		"call /odd/odd/fail", "call /odd/odd/fail --json", "call /*/odd/fail",
	} {
		shown := n.inTerminal(strings.Fields(line)...).await("END").stdout.String()
		if strings.ContainsAny(shown, "\x1b\u009b\u202e") || strings.Contains(shown, "\r\\u202e") {
			t.Errorf("%s printed %q", line, shown)
		}
	}
}

// serve makes this process a node.
func (n *network) serve(name string, operations *registry.Registry) {
	n.t.Helper()
	c, err := client.Dial(n.t.Context(), client.Config{URL: n.url})
	testkit.Must(n.t, err)
	n.t.Cleanup(func() { _ = c.Close() })
	testkit.Must(n.t, c.Register(n.t.Context(), client.Node{Name: name, Registry: operations}))
}
