package headcli_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

const crowdSize = 10_000

// crowd is the built head with crowdSize identities. If they are shared, state is
// another head's folder, so that every change has to cross the cluster.
type crowd struct {
	b              *testing.B
	state, address string
	head           *exec.Cmd
}

// BenchmarkTenThousandIdentities gives the figures in docs/head.md. Run it with -benchtime 1x.
func BenchmarkTenThousandIdentities(b *testing.B) {
	for _, mode := range []string{"notified", "polled", "shared"} {
		b.Run(mode, func(b *testing.B) {
			c := startCrowd(b, mode)
			b.ReportMetric(c.idleShare(), "idle-%core")

			ctx, stop := context.WithCancel(b.Context())
			var load sync.WaitGroup
			defer load.Wait()
			defer stop()
			invited := make(chan string)
			load.Go(func() { c.keepInviting(ctx, invited) })
			c.reportLogins("old", func(i int) string { return c.url(i) })
			c.reportLogins("new", func(int) string { return <-invited })

			load.Go(func() { c.keepRewriting(ctx) })
			c.reportRevocations()
			b.ReportMetric(0, "ns/op")
		})
	}
}

func startCrowd(b *testing.B, mode string) *crowd {
	c := &crowd{b: b, state: b.TempDir(), address: must(freeport.Reserve()).String()}
	check(os.Mkdir(filepath.Join(c.state, "identities"), 0o700))
	for i := range crowdSize {
		check(os.WriteFile(c.path(i), identityText(i), 0o600))
	}
	if mode == "polled" { // one symbolic link makes the head distrust its notices
		target := filepath.Join(c.state, "linked")
		check(os.WriteFile(target, identityText(-1), 0o600))
		check(os.Symlink(target, c.path(-1)))
	}
	if mode != "shared" {
		c.head = c.serve(c.state, c.address)
		return c
	}
	nats := must(natsd.Start(natsd.Config{Dir: b.TempDir()}))
	b.Cleanup(nats.Stop)
	sharing, second := []string{"--cluster", nats.URL(), "--cluster-identities"}, b.TempDir()
	c.serve(c.state, must(freeport.Reserve()).String(), sharing...)
	check(os.WriteFile(filepath.Join(second, "host_key"), must(os.ReadFile(filepath.Join(c.state, "host_key"))), 0o600))
	began := time.Now()
	c.head = c.serve(second, c.address, sharing...)
	for len(must(filepath.Glob(second+"/identities/*.toml"))) < crowdSize {
		time.Sleep(time.Second)
	}
	b.ReportMetric(time.Since(began).Seconds(), "join-s")
	return c
}

func (c *crowd) serve(state, address string, flags ...string) *exec.Cmd {
	var log testkit.Transcript
	head := exec.Command(testkit.Binary(c.b, "alknet-head"), append([]string{"serve", "--state", state, "--listen", address}, flags...)...)
	head.Stderr = &log
	check(head.Start())
	c.b.Cleanup(func() { _, _ = head.Process.Kill(), head.Wait() })
	testkit.Eventually(c.b, "the head to listen", func() bool { return strings.Contains(log.String(), "msg=listening") })
	return head
}

func identityText(i int) []byte {
	return fmt.Appendf(nil, "nodes = ['n%d']\napi_key_hashes = [%q]\n", i, auth.HashAPIKey(fmt.Sprint("alk_", i)))
}

func (c *crowd) path(i int) string { return fmt.Sprintf("%s/identities/n%d.toml", c.state, i) }
func (c *crowd) url(i int) string  { return fmt.Sprintf("tcp://alk_%d@%s", i, c.address) }

func (c *crowd) dial(url string) *client.Client {
	return must(client.Dial(c.b.Context(), client.Config{URL: url, Logger: slog.New(slog.DiscardHandler)}))
}

func (c *crowd) manage(args ...string) string {
	return string(must(exec.Command(c.head.Path, append(args, "--state", c.state)...).Output()))
}

// idleShare returns the head's processor time over 20 s, as a percentage of one core.
func (c *crowd) idleShare() float64 {
	const span = 20 * time.Second
	used := func() (total time.Duration) {
		for _, thread := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", c.head.Process.Pid))) {
			total += time.Duration(must(strconv.ParseInt(strings.Fields(string(must(os.ReadFile(thread))))[0], 10, 64)))
		}
		return total
	}
	before := used()
	time.Sleep(span)
	return 100 * float64(used()-before) / float64(span)
}

// keepInviting runs invite back to back, and offers each URL to whoever is waiting.
func (c *crowd) keepInviting(ctx context.Context, invited chan<- string) {
	for i := 0; ctx.Err() == nil; i++ {
		url := c.manage("invite", fmt.Sprint("new", i), "--role", "worker", "--addr", c.address)
		select {
		case invited <- url:
		default:
		}
	}
}

// keepRewriting changes most of the files, over and over.
func (c *crowd) keepRewriting(ctx context.Context) {
	for round := 0; ctx.Err() == nil; round++ {
		for i := crowdSize / 10; i < crowdSize; i++ {
			c.replace(i, fmt.Appendf(identityText(i), "# %d\n", round))
		}
	}
}

// replace saves a file as rsync does.
func (c *crowd) replace(i int, text []byte) {
	temporary := fmt.Sprintf("%s/identities/.n%d", c.state, i)
	check(os.WriteFile(temporary, text, 0o600))
	check(os.Chtimes(temporary, time.Unix(1e9, 0), time.Unix(1e9, 0)))
	check(os.Rename(temporary, c.path(i)))
}

func (c *crowd) reportLogins(kind string, next func(int) string) {
	var times []time.Duration
	for i := range 200 {
		url := next(i)
		start := time.Now()
		connected := c.dial(url)
		times = append(times, time.Since(start))
		_ = connected.Close()
	}
	slices.Sort(times)
	c.b.ReportMetric(times[len(times)/2].Seconds()*1000, kind+"-login-median-ms")
	c.b.ReportMetric(slices.Max(times).Seconds()*1000, kind+"-login-worst-ms")
}

func (c *crowd) reportRevocations() {
	victim := 0
	for way, revoke := range map[string]func(int){
		"revoke": func(i int) { c.manage("revoke", fmt.Sprint("n", i)) },
		"edit":   func(i int) { check(os.WriteFile(c.path(i), identityText(crowdSize+i), 0o600)) },
		"rsync":  func(i int) { c.replace(i, identityText(crowdSize+i)) },
	} {
		var worst time.Duration
		for range 6 {
			victim++
			connected := c.dial(c.url(victim))
			start := time.Now()
			revoke(victim)
			<-connected.Done()
			worst = max(worst, time.Since(start))
		}
		c.b.ReportMetric(worst.Seconds(), way+"-worst-s")
	}
}
