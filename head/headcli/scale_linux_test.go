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
)

const crowdSize = 10_000

// crowd is the built head with crowdSize identities.
type crowd struct {
	b              *testing.B
	state, address string
	head           *exec.Cmd
}

// BenchmarkTenThousandIdentities gives the figures in docs/head.md. Run it with -benchtime 1x.
func BenchmarkTenThousandIdentities(b *testing.B) {
	for _, mode := range []string{"notified", "polled"} {
		b.Run(mode, func(b *testing.B) {
			c := startCrowd(b, mode == "polled")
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

func startCrowd(b *testing.B, polled bool) *crowd {
	c := &crowd{b: b, state: b.TempDir(), address: must(freeport.Reserve()).String()}
	check(os.Mkdir(filepath.Join(c.state, "identities"), 0o700))
	for i := range crowdSize {
		check(os.WriteFile(c.path(i), identityText(i), 0o600))
	}
	if polled { // one symbolic link makes the head distrust its notices
		target := filepath.Join(c.state, "linked")
		check(os.WriteFile(target, identityText(-1), 0o600))
		check(os.Symlink(target, c.path(-1)))
	}
	var log testkit.Transcript
	c.head = exec.Command(testkit.Binary(b, "alknet-head"), "serve", "--state", c.state, "--listen", c.address)
	c.head.Stderr = &log
	check(c.head.Start())
	b.Cleanup(func() { _, _ = c.head.Process.Kill(), c.head.Wait() })
	testkit.Eventually(b, "the head to listen", func() bool { return strings.Contains(log.String(), "msg=listening") })
	return c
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
		url := c.manage("invite", fmt.Sprint("new", i), "--role", "worker")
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
	for i := range 300 {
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
			revoke(victim)
			start := time.Now()
			<-connected.Done()
			worst = max(worst, time.Since(start))
		}
		c.b.ReportMetric(worst.Seconds(), way+"-worst-s")
	}
}
