//go:build unix

package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/tools/soak/internal/greedy"
	"github.com/alknet-go/alknet/transport"
)

// settling is how long a load is left standing, and how long its end is watched.
const settling = 300 * time.Millisecond

// site is the fresh processes of one trial, all with default limits. Callers are on
// the first head, and workers on the last.
type site struct {
	*fleet
	joins       map[string]transport.URL
	stock, sink *process
	nats        *natsd.Server
}

func (t trial) run(ctx context.Context, o options, folder string) (outcome, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	s := &site{fleet: &fleet{options: o, folder: folder, ledger: newLedger(), fail: fail}, joins: map[string]transport.URL{}}
	defer s.close()
	if err := s.build(ctx, t); err != nil {
		return outcome{}, err
	}
	return s.measure(ctx, t)
}

func (s *site) root() string { return filepath.Join(s.folder, "root") }

func (s *site) close() {
	if s.stock != nil && s.stock.running != nil {
		_ = s.stock.terminate() // so that it ends its commands; it is killed next in any case
	}
	s.fleet.close()
	if s.nats != nil {
		s.nats.Stop()
	}
	_ = os.RemoveAll(s.root()) // the logs may be kept, but nobody needs these files
}

// url returns an identity's URL for a head.
func (s *site) url(name string, h *head) string {
	join := s.joins[name]
	join.Host = h.address.String()
	return join.String()
}

func (s *site) build(ctx context.Context, t trial) error {
	if err := greedy.PreparePolite(s.root()); err != nil {
		return err
	}
	if t.Prepare != nil {
		if err := t.Prepare(s.root(), t.size()); err != nil {
			return err
		}
	}
	if err := s.addIdentities(t.Identities / t.fraction); err != nil {
		return err
	}
	syscall.Sync() // or a polite write would wait for the files that the trial itself has made
	if err := s.startHeads(t.heads); err != nil {
		return err
	}
	far := s.heads[len(s.heads)-1]
	s.stock = s.add("dev1", func() (*exec.Cmd, error) {
		return exec.Command(s.worker, "--root", s.root(), "--head", s.url("dev1", far), "--grace", "1ms"), nil
	})
	s.sink = s.add("fleet", role{Greedy: &greedyConfig{URL: s.url("fleet", far), Size: t.Nodes / t.fraction}}.command)
	if err := s.await(ctx, far, "/head/services/whoami"); err != nil {
		return err
	}
	if err := s.stock.start(); err != nil {
		return err
	}
	if err := s.await(ctx, far, greedy.StockNode+"/services/list"); err != nil {
		return err
	}
	if err := s.sink.start(); err != nil {
		return err
	}
	return s.await(ctx, s.heads[0], greedy.SinkNode+"/services/list")
}

func (s *site) add(name string, command func() (*exec.Cmd, error)) *process {
	p := &process{name: name, fleet: s.fleet, command: func(int) (*exec.Cmd, string, error) {
		run, err := command()
		return run, "", err
	}}
	s.workers = append(s.workers, p)
	return p
}

func (s *site) addIdentities(further int) (err error) {
	for name, role := range map[string]string{"dev1": "worker", "fleet": "admin", "greedy": "admin", "polite": "admin", "revoked": "reader"} {
		if s.joins[name], err = s.inviteOne(name, "--role="+role); err != nil {
			return err
		}
		if err := s.addSSHKey(name); err != nil {
			return err
		}
	}
	for i := range further {
		text := fmt.Appendf(nil, "api_key_hashes = [%q]\nnodes = ['away%d']\n", auth.HashAPIKey(auth.NewAPIKey()), i)
		if err := os.WriteFile(filepath.Join(s.masterState(), "identities", fmt.Sprint("user", i, ".toml")), text, 0o600); err != nil {
			return err
		}
	}
	return nil
}

func (s *site) addSSHKey(name string) error {
	file := filepath.Join(s.masterState(), "identities", name+".toml")
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	key := ssh.MarshalAuthorizedKey(greedy.SSHKey(s.joins[name].Token).PublicKey())
	return os.WriteFile(file, noKeys.ReplaceAllLiteral(text, fmt.Appendf(nil, "keys = [%q]", bytes.TrimSpace(key))), 0o600)
}

var noKeys = regexp.MustCompile(`(?m)^keys = \[\s*\]`)

// startHeads gives the first the state folder itself, and any other a copy.
func (s *site) startHeads(count int) (err error) {
	var cluster []string
	if count > 1 {
		if s.nats, err = natsd.Start(natsd.Config{Dir: filepath.Join(s.folder, "nats")}); err != nil {
			return err
		}
		cluster = []string{"--cluster", s.nats.URL()}
	}
	for i := range count {
		h := &head{state: s.masterState()}
		if i > 0 {
			h.state = filepath.Join(s.folder, headName(i))
			if err := s.copyState(h.state); err != nil {
				return err
			}
		}
		if h.address, err = freeport.Reserve(); err != nil {
			return err
		}
		h.process = &process{name: headName(i), fleet: s.fleet, command: func(int) (*exec.Cmd, string, error) {
			return exec.Command(s.head, append([]string{"serve", "--state", h.state, "--listen", h.address.String()}, cluster...)...), "", nil
		}}
		s.heads = append(s.heads, h)
	}
	return each(s.headProcesses(), (*process).start)
}

// await returns once a call through that head succeeds.
func (s *site) await(ctx context.Context, h *head, path string) error {
	deadline := time.Now().Add(s.hang)
	for {
		c, err := client.Dial(ctx, client.Config{URL: s.url("polite", h)})
		if err == nil {
			_, err = client.Call[any](ctx, c, path, nil)
			_ = c.Close()
		}
		if err == nil || time.Now().After(deadline) {
			return err
		}
		if err := pause(ctx, 5*pollInterval); err != nil {
			return err
		}
	}
}

func (s *site) measure(ctx context.Context, t trial) (got outcome, err error) {
	polite := &greedy.Caller{URL: s.url("polite", s.heads[0]), Node: greedy.StockNode[1:]}
	defer polite.Close()
	if err := polite.Connect(ctx, 2); err != nil {
		return got, err
	}
	watching, stop := context.WithCancel(ctx)
	defer stop()
	before, err := s.usage()
	if err != nil {
		return got, err
	}
	var atWorker, atHead []time.Duration
	var bystander, revoking, inviting error
	var others sync.WaitGroup
	others.Go(func() { atWorker = greedy.Polite(watching, polite) })
	others.Go(func() { atHead = greedy.PoliteAtHead(watching, polite) })
	others.Go(func() { bystander = standBy(watching, polite.Clients[0]) })
	others.Go(func() { got.revocation, revoking = s.revoke(ctx) })
	if t.Identities > 0 {
		others.Go(func() { inviting = s.keepInviting(watching) })
	}
	got.load, err = s.runLoad(ctx, t)
	stop()
	others.Wait()
	after, measuring := s.usage()
	if err := errors.Join(err, revoking, inviting, measuring); err != nil {
		return got, err
	}

	got.polite, got.slowest = append(atWorker, atHead...), polite.Slowest()
	got.worker = after[0].since(before[0])
	for i := range s.heads {
		used := after[1+i].since(before[1+i])
		got.head = usage{max(got.head.peak, used.peak), max(got.head.cpu, used.cpu)}
	}
	for code, err := range polite.Failures() {
		got.failures = append(got.failures, fmt.Sprintf("%d polite calls failed, as with %v", polite.Outcomes()[code], err))
	}
	if bystander != nil {
		got.failures = append(got.failures, fmt.Sprint("a bystander's command ended: ", bystander))
	}
	for _, h := range s.heads {
		log, _ := os.ReadFile(h.logPath()) // the head has been writing it
		if left := innocentLeft.Find(log); left != nil {
			got.failures = append(got.failures, fmt.Sprintf("%s says: %s", h.name, left))
		}
	}
	return got, nil
}

// innocentLeft finds, in a head's log, that it lost or closed a connection that was not the greedy identity's.
var innocentLeft = regexp.MustCompile(`node left"? node=(dev1|sink|n\d+) .*|free memory"? identity=(dev1|fleet|polite) .*`)

// runLoad returns a little after the greedy process has gone, since its leaving is work too.
func (s *site) runLoad(ctx context.Context, t trial) (string, error) {
	report := filepath.Join(s.folder, "greedy.txt")
	command, err := role{Greedy: &greedyConfig{URL: s.url("greedy", s.heads[0]), Load: t.Name, Size: t.size(), Longest: s.longest, Report: report}}.command()
	if err != nil {
		return "", err
	}
	command.SysProcAttr = childAttributes()
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("the load failed: %w: %.1000s", err, output)
	}
	ends, err := os.ReadFile(report)
	return string(ends), errors.Join(err, pause(ctx, settling))
}

// standBy runs a command until ctx ends. Losing any connection on its way would end it sooner.
func standBy(ctx context.Context, c *client.Client) error {
	ended := errors.New("it exited")
	for _, err := range client.Subscribe[any](ctx, c, greedy.StockNode+api.OpSpawn, map[string]any{"argv": []string{"sleep", "600"}}) {
		if err != nil {
			ended = err
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return ended
}

// revoke measures how long a connection outlives its identity's file, once the load has begun.
func (s *site) revoke(ctx context.Context) (time.Duration, error) {
	c, err := client.Dial(ctx, client.Config{URL: s.url("revoked", s.heads[0])})
	if err != nil {
		return 0, err
	}
	defer c.Close()
	if err := errors.Join(pause(ctx, 2*settling), os.Remove(filepath.Join(s.masterState(), "identities", "revoked.toml"))); err != nil {
		return 0, err
	}
	removed := time.Now()
	select {
	case <-c.Done():
	case <-time.After(s.hang):
	}
	if callproto.CodeOf(c.Err()) != callproto.CodeUnauthenticated {
		return 0, fmt.Errorf("a revoked connection was not dismissed: %w", cmp.Or(c.Err(), errors.New("it is still open")))
	}
	return time.Since(removed), nil
}

func (s *site) keepInviting(ctx context.Context) error {
	for i := 0; ctx.Err() == nil; i++ {
		if _, err := s.inviteOne(fmt.Sprint("invited", i), "--role=reader"); err != nil {
			return err
		}
	}
	return nil
}

// usage returns the stock worker's, and then each head's.
func (s *site) usage() (all []usage, err error) {
	for _, p := range append([]*process{s.stock}, s.headProcesses()...) {
		used, err := usageOf(p.running.Process.Pid)
		if err != nil {
			return nil, fmt.Errorf("measure %s, which takes Linux: %w", p.name, err)
		}
		all = append(all, used)
	}
	return all, nil
}
