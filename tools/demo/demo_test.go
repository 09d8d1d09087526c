//go:build unix

package main

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/tools/internal/stage"
)

// enterCheckout moves to a small checkout with built binaries and an awkward name.
func enterCheckout(t *testing.T) {
	t.Helper()
	checkout := filepath.Join(t.TempDir(), "it's a $checkout")
	testkit.Must(t, os.MkdirAll(filepath.Join(checkout, "bin"), 0o755))
	for _, name := range []string{"alknet", "alknet-head", "alknet-worker"} {
		testkit.Must(t, os.Symlink(testkit.Binary(t, name), filepath.Join(checkout, "bin", name)))
	}
	testkit.Must(t, os.WriteFile(filepath.Join(checkout, "go.mod"), []byte("module example.com/demo\n"), 0o644))
	testkit.Must(t, os.WriteFile(filepath.Join(checkout, "main.go"), []byte("func main() {}\n"), 0o644))
	t.Chdir(checkout)
}

// choosePort gives the demo a free port, and returns its address.
func choosePort(t *testing.T) string {
	t.Helper()
	address, err := freeport.Reserve()
	testkit.Must(t, err)
	t.Setenv("PORT", strconv.Itoa(int(address.Port())))
	return address.String()
}

type printed chan string

func (p printed) Write(text []byte) (int, error) {
	p <- string(text)
	return len(text), nil
}

// runOnce goes through a whole demo on a new port, and returns the console's token.
func runOnce(t *testing.T) string {
	t.Helper()
	address := choosePort(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	out, ended := make(printed, 2), make(chan error, 1)
	go func() { ended <- demo.Run(ctx, out) }()
	var shown string
	select {
	case shown = <-out:
	case err := <-ended:
		t.Fatal(err)
	}
	if !strings.Contains(shown, `"content":"module example.com/demo\n"`) {
		t.Errorf("no answered call in:\n%s", shown)
	}

	pasted := regexp.MustCompile(`(?s)terminal:\n(.*)Or open`).FindStringSubmatch(shown)[1]
	answers, err := stage.Output(exec.CommandContext(ctx, "sh", "-ec", pasted))
	testkit.Must(t, err)
	for _, want := range []string{"/dev1/fs/readFile", `"path":"main.go"`, "go version go1."} {
		if !strings.Contains(answers, want) {
			t.Errorf("the commands to paste did not print %s:\n%s", want, answers)
		}
	}
	exports, _, _ := strings.Cut(pasted, "alknet ls")
	refusal, _ := exec.CommandContext(ctx, "sh", "-c", exports+"alknet call /dev1/fs/readFile path=.run/admin.url").CombinedOutput()
	if strings.Contains(string(refusal), "alk_") || !strings.Contains(string(refusal), "PERMISSION_DENIED") {
		t.Errorf("the worker does not refuse the demo's credentials:\n%s", refusal)
	}
	link := regexp.MustCompile(`http://` + regexp.QuoteMeta(address) + `/#token=(alk_\S+)`).FindStringSubmatch(shown)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link[0], nil)
	testkit.Must(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	testkit.Must(t, err)
	testkit.Must(t, response.Body.Close())
	if response.StatusCode != http.StatusOK {
		t.Errorf("the console answers %s", response.Status)
	}

	interrupt()
	testkit.Must(t, <-ended)
	if _, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); !errors.Is(err, syscall.ECHILD) {
		t.Errorf("a child is left: %v", err)
	}
	return link[1]
}

func TestRunsAgainAndAgain(t *testing.T) {
	testkit.Tool(t, "go")
	enterCheckout(t)
	first := runOnce(t)
	if second := runOnce(t); second != first {
		t.Error("the second run changed the credential")
	}
	testkit.Must(t, os.Remove(".run/admin.url"))
	if third := runOnce(t); third == first {
		t.Error("a lost credential was not replaced")
	}
}

func TestABusyPortSaysWhatToDo(t *testing.T) {
	t.Chdir(t.TempDir())
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", choosePort(t))
	testkit.Must(t, err)
	defer listener.Close()
	if err := demo.Run(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "make run PORT=") {
		t.Errorf("got %v", err)
	}
}
