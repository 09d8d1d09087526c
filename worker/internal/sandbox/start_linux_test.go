package sandbox_test

import (
	"log/slog"
	"os"
	"strconv"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/sandbox"
)

func configFor(t testing.TB) sandbox.Config {
	testkit.Tool(t, "bwrap")
	return sandbox.Config{Root: t.TempDir(), Environment: os.Environ(), Logger: slog.New(slog.DiscardHandler)}
}

func open(t testing.TB, config sandbox.Config) *sandbox.Sandbox {
	opened, err := sandbox.Open(config)
	testkit.Must(t, err)
	t.Cleanup(opened.Close)
	return opened
}

func run(t testing.TB, runner *process.Runner, command process.Command) api.Exit {
	p, err := runner.Start(t.Context(), command)
	if err != nil {
		t.Error(err)
		return api.Exit{ExitCode: -1}
	}
	defer p.Close()
	return p.Wait()
}

func TestCommandsThatStartTogetherEachGetTheirOwnExit(t *testing.T) {
	runner := process.NewRunner(open(t, configFor(t)), nil)
	defer runner.Close()
	var all sync.WaitGroup
	for status := range 100 {
		all.Go(func() {
			exit := run(t, runner, process.Command{Argv: []string{"/bin/sh", "-c", "true & exit " + strconv.Itoa(status)}, Dir: "/"})
			if exit.ExitCode != status {
				t.Errorf("got %+v, want %d", exit, status)
			}
		})
	}
	all.Wait()
}

// This matters where the tests run as root, whom the files' modes would allow it.
func TestEvenRootCannotReachTheKernelsSettingsOrPrivateOnes(t *testing.T) {
	runner := process.NewRunner(open(t, configFor(t)), nil)
	defer runner.Close()
	for _, script := range []string{"test -w /proc/sys/kernel/core_pattern", "test -w /usr", ": < /etc/shadow"} {
		if run(t, runner, process.Command{Argv: []string{"/bin/sh", "-c", script}, Dir: "/"}).ExitCode == 0 {
			t.Errorf("%s succeeded", script)
		}
	}
}

// BenchmarkStart finds, starts and awaits a program that does nothing.
func BenchmarkStart(b *testing.B) {
	config := configFor(b)
	measure := func(name string, site process.Site, terminal *api.Terminal) {
		runner := process.NewRunner(site, nil)
		defer runner.Close()
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if exit := run(b, runner, process.Command{Argv: []string{"true"}, Dir: config.Root, Terminal: terminal}); exit.ExitCode != 0 {
					b.Fatal(exit)
				}
			}
		})
	}
	inside, terminal := open(b, config), &api.Terminal{Cols: 80, Rows: 24}
	measure("host", process.Host{}, nil)
	measure("sandbox", inside, nil)
	measure("host-terminal", process.Host{}, terminal)
	measure("sandbox-terminal", inside, terminal)
}

// BenchmarkOpen is what a worker pays once.
func BenchmarkOpen(b *testing.B) {
	config := configFor(b)
	for b.Loop() {
		open(b, config).Close()
	}
}
