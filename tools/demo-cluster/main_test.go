//go:build unix

package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/tools/internal/stage"
)

func TestTheGuideWorksAsPasted(t *testing.T) {
	testkit.Tool(t, "go")
	binaries := filepath.Dir(testkit.Binary(t, "alknet"))
	testkit.Binary(t, "alknet-head")
	testkit.Binary(t, "alknet-worker")
	t.Chdir(t.TempDir())
	if os.Symlink(binaries, "bin") != nil || os.WriteFile("go.mod", []byte("module example.com/demo\n"), 0o644) != nil {
		t.Fatal("cannot make a checkout")
	}
	testkit.Eventually(t, "two free ports in a row", func() bool {
		address, first := freeport.Reserve()
		port := int(address.Port())
		t.Setenv("PORT", strconv.Itoa(port))
		_, second := new(stage.Stage).FreeAddress(port + 1)
		return first == nil && second == nil
	})

	ctx, interrupt := context.WithCancel(t.Context())
	printed, out := io.Pipe()
	go func() { out.CloseWithError(demo.Run(ctx, out)) }()
	defer func() {
		interrupt()
		if _, err := io.Copy(io.Discard, printed); err != nil {
			t.Error(err)
		}
	}()
	var shown string
	for lines := bufio.NewScanner(printed); !strings.Contains(shown, "Ctrl-C") && lines.Scan(); {
		shown += lines.Text() + "\n"
	}
	parts := regexp.MustCompile(`(?s)module example.com/demo.*terminal:\n((?:\s+export [^\n]*\n)+)(.*)Then kill.*(kill -9 \d+)(.*)Or open`).FindStringSubmatch(shown)
	if parts == nil {
		t.Fatalf("the demo printed:\n%s", shown)
	}
	paste := func(commands string) (string, error) {
		return stage.Output(exec.CommandContext(ctx, "sh", "-ec", parts[1]+commands))
	}
	if got, err := paste(parts[2] + parts[3]); err != nil || !strings.Contains(got, "dev1") || !strings.Contains(got, "go version go1.") {
		t.Fatalf("got %q, %v", got, err)
	}
	testkit.Eventually(t, "the worker to fail over", func() bool {
		got, _ := paste(parts[4])
		return strings.HasPrefix(got, "go version go1.")
	})
}
