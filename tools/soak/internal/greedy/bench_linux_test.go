package greedy_test

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/tools/soak/internal/greedy"
)

const connections = 10

// BenchmarkWorker runs each load at a tenth of its size and at its size, against a
// fresh head and worker with default flags. Use -benchtime 1x. ALKNET_TRANSPORT
// chooses the worker's, such as quic.
func BenchmarkWorker(b *testing.B) {
	for _, load := range greedy.Loads {
		for _, n := range []int{load.N / 10, load.N} {
			b.Run(fmt.Sprint(load.Name, "/", n), func(b *testing.B) { measure(b, load, n) })
		}
	}
}

func measure(b *testing.B, load greedy.Load, n int) {
	root := b.TempDir()
	testkit.Must(b, greedy.PreparePolite(root))
	if load.Prepare != nil {
		testkit.Must(b, load.Prepare(root, n))
	}
	s := newSite(b, root)
	hog, polite := s.caller("hog", connections), s.caller("polite", 1)
	before := s.cpu()
	b.ResetTimer()

	ctx, stop := context.WithCancel(b.Context())
	politeTimes := make(chan []time.Duration)
	go func() { politeTimes <- greedy.Polite(ctx, polite) }()
	held, release := context.WithCancel(b.Context())
	defer release()
	load.Run(held, hog, n)
	stop()
	times := <-politeTimes
	b.StopTimer()

	descriptors, _ := os.ReadDir(s.proc("fd")) // which only root may read
	outcomes, busy, leaving := hog.Outcomes(), s.cpu(), time.Now()
	for _, c := range hog.Clients {
		_ = c.Close()
	}
	testkit.Eventually(b, "the commands to end", func() bool { return !s.hasChildren() })
	b.ReportMetric(time.Since(leaving).Seconds(), "end-s")
	b.ReportMetric((s.cpu() - busy).Seconds(), "end-cpu-s")
	b.ReportMetric((busy - before).Seconds(), "cpu-s")
	b.ReportMetric(float64(s.status("VmHWM"))/1024, "peak-MiB")
	b.ReportMetric(float64(len(descriptors)), "descriptors")
	b.ReportMetric(float64(outcomes[""]), "answered")
	b.ReportMetric(float64(outcomes[callproto.CodeOverloaded]), "refused")
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)*99/100].Milliseconds()), "polite-p99-ms")
	if polite.Outcomes()[""] != len(times) {
		b.Errorf("the polite identity's calls ended with %v", polite.Outcomes())
	}
	delete(outcomes, "")
	delete(outcomes, callproto.CodeOverloaded)
	if len(outcomes) > 0 {
		b.Logf("other outcomes of the load: %v", outcomes)
	}
}

// A site is a real head and a real worker.
type site struct {
	b              *testing.B
	state, address string
	worker         int // its process id
}

func newSite(b *testing.B, root string) *site {
	address, err := freeport.Reserve()
	testkit.Must(b, err)
	s := &site{b: b, state: filepath.Join(b.TempDir(), "state"), address: address.String()}
	join := s.invite("dev1", "worker")
	_, rest, _ := strings.Cut(join, "://")
	s.start("alknet-head", "serve", "--state", s.state, "--listen", s.address)
	s.worker = s.start("alknet-worker", "--root", root, "--head", cmp.Or(os.Getenv("ALKNET_TRANSPORT"), "tls")+"://"+rest)
	return s
}

func (s *site) invite(name, role string) string {
	join, err := exec.Command(testkit.Binary(s.b, "alknet-head"), "invite", name, "--role", role, "--state", s.state, "--addr", s.address).Output()
	testkit.Must(s.b, err)
	return strings.TrimSpace(string(join))
}

func (s *site) start(program string, arguments ...string) (pid int) {
	command := exec.Command(testkit.Binary(s.b, program), arguments...)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	testkit.Must(s.b, command.Start())
	s.b.Cleanup(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
	return command.Process.Pid
}

func (s *site) caller(name string, connections int) *greedy.Caller {
	caller, join := &greedy.Caller{Node: "dev1"}, s.invite(name, "admin")
	testkit.Eventually(s.b, name+" to reach the worker", func() bool {
		c, err := client.Dial(s.b.Context(), client.Config{URL: join})
		if err != nil {
			return false
		}
		s.b.Cleanup(func() { _ = c.Close() })
		if _, err := client.Call[any](s.b.Context(), c, "/dev1/fs/stat", map[string]string{"path": "."}); err == nil {
			caller.Clients = append(caller.Clients, c)
		}
		return len(caller.Clients) == connections
	})
	return caller
}

func (s *site) proc(name string) string { return fmt.Sprintf("/proc/%d/%s", s.worker, name) }

func (s *site) read(name string) string {
	text, err := os.ReadFile(s.proc(name))
	testkit.Must(s.b, err)
	return string(text)
}

func (s *site) status(field string) int {
	_, rest, _ := strings.Cut(s.read("status"), field+":")
	value, err := strconv.Atoi(strings.Fields(rest)[0])
	testkit.Must(s.b, err)
	return value
}

// cpu returns the worker's own time, without its commands'.
func (s *site) cpu() time.Duration {
	const user, system, tick = 13, 14, 10 * time.Millisecond
	fields := strings.Fields(s.read("stat"))
	inUser, _ := strconv.Atoi(fields[user])
	inSystem, _ := strconv.Atoi(fields[system])
	return time.Duration(inUser+inSystem) * tick
}

func (s *site) hasChildren() bool {
	return exec.Command(testkit.Tool(s.b, "pgrep"), "-P", strconv.Itoa(s.worker)).Run() == nil
}
