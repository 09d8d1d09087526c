//go:build unix

package main

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/transport"
)

const (
	peersOfEachKind = 4
	clusterSize     = 3
)

// Workers begin on the first half and callers on the second; each restart moves on by one.
var schemes = []string{"ssh", "quic", "tls", "ws", "wt", "wss", "tcp", "unix"}

// fleet is every process of a run.
type fleet struct {
	options
	folder string
	ledger *ledger
	fail   context.CancelCauseFunc

	heads            []*head
	callers, workers []*process
	bus              bus // empty without a cluster
}

type head struct {
	*process
	address, pprof netip.AddrPort
	state          string
}

func (h *head) socket() string { return filepath.Join(h.state, "head.sock") }

// plan prepares every process and starts none.
func (f *fleet) plan() error {
	urls, err := f.invite()
	if err != nil {
		return err
	}
	heads := 1
	if f.cluster {
		heads = clusterSize
		if err := f.planBus(); err != nil {
			return err
		}
	}
	for i := range heads {
		if err := f.planHead(i); err != nil {
			return err
		}
	}
	var nodes []string
	for i := range peersOfEachKind {
		nodes = append(nodes, workerName(i))
	}
	for i := range peersOfEachKind {
		f.workers = append(f.workers, f.planPeer(i, urls[workerName(i)], peerConfig{Name: workerName(i)}))
		f.callers = append(f.callers, f.planPeer(peersOfEachKind+i, urls[callerName(i)], peerConfig{Name: callerName(i), Nodes: nodes}))
	}
	return nil
}

func headName(i int) string   { return fmt.Sprint("head", i+1) }
func workerName(i int) string { return fmt.Sprint("worker", i+1) }
func callerName(i int) string { return fmt.Sprint("caller", i+1) }

func (f *fleet) masterState() string { return filepath.Join(f.folder, "state") }

func (f *fleet) invite() (map[string]transport.URL, error) {
	urls := map[string]transport.URL{}
	for i := range peersOfEachKind {
		for name, rules := range map[string][]string{
			workerName(i): {"--role=worker"},
			callerName(i): {"--allow=/*/soak/*", "--allow=/*/bash/*", "--scope=bash:exec", "--publish=" + eventType, "--subscribe=" + eventType},
		} {
			var err error
			if urls[name], err = f.inviteOne(name, rules...); err != nil {
				return nil, err
			}
		}
	}
	return urls, nil
}

func (f *fleet) inviteOne(name string, rules ...string) (transport.URL, error) {
	command := exec.Command(f.head, append([]string{"invite", name, "--state", f.masterState()}, rules...)...)
	var complaint strings.Builder
	command.Stderr = &complaint
	line, err := command.Output()
	if err != nil {
		return transport.URL{}, fmt.Errorf("cannot run %s, which `make build` makes: %w\n%s", f.head, err, &complaint)
	}
	return transport.ParseURL(string(line))
}

func (f *fleet) copyState(to string) error {
	if output, err := exec.Command("cp", "-Rp", f.masterState(), to).CombinedOutput(); err != nil {
		return fmt.Errorf("copy the state folder: %w: %s", err, output)
	}
	return nil
}

func (f *fleet) planHead(i int) (err error) {
	name := headName(i)
	h := &head{state: filepath.Join(f.folder, name)}
	if h.address, err = freeport.Reserve(); err != nil {
		return err
	}
	if h.pprof, err = freeport.Reserve(); err != nil {
		return err
	}
	arguments := []string{"serve", "--state", h.state, "--listen", h.address.String(), "--pprof", h.pprof.String()}
	if f.cluster {
		arguments = append(arguments, "--cluster", f.bus.urlsFrom(name))
	}
	h.process = &process{name: name, fleet: f, command: func(int) (*exec.Cmd, string, error) {
		return exec.Command(f.head, arguments...), "", nil
	}}
	f.heads = append(f.heads, h)
	if err := f.copyState(h.state); err != nil {
		return err
	}
	limits := limitsFor(f.silence)
	settings := fmt.Appendf(nil, "version = 1\nunix = %q\n[limits]\nping_interval = %q\nsilence_timeout = %q\n",
		h.socket(), limits.PingInterval, limits.SilenceTimeout)
	return os.WriteFile(filepath.Join(h.state, "head.toml"), settings, 0o600)
}

func (f *fleet) planPeer(index int, join transport.URL, config peerConfig) *process {
	return &process{name: config.Name, fleet: f, command: func(life int) (*exec.Cmd, string, error) {
		scheme := schemes[(index+life-1)%len(schemes)]
		var urls []string
		for i := range f.heads {
			h := f.heads[(index+life+i)%len(f.heads)]
			u := transport.URL{Scheme: scheme, Token: join.Token, Host: h.address.String(), Pin: join.Pin}
			if scheme == "unix" {
				u.Host, u.Path = "", h.socket()
			}
			urls = append(urls, u.String())
		}
		config.URL, config.Life, config.Silence = strings.Join(urls, ","), life, f.silence
		config.CLI, config.Root = f.cli, f.folder
		config.Seed = f.seed<<32 + uint64(life)<<8 + uint64(index)
		r := role{Worker: &config}
		if config.Nodes != nil {
			r = role{Caller: &config}
		}
		command, err := r.command()
		return command, scheme, err
	}}
}

func (f *fleet) headProcesses() (heads []*process) {
	for _, h := range f.heads {
		heads = append(heads, h.process)
	}
	return heads
}

func (f *fleet) routes() (routes []route) {
	for _, c := range f.callers {
		for _, w := range f.workers {
			routes = append(routes, route{c.name, w.name})
		}
	}
	return routes
}

func (f *fleet) close() {
	for _, p := range slices.Concat(f.callers, f.workers, f.headProcesses(), f.bus.servers) {
		p.kill()
	}
	for _, l := range f.bus.links {
		l.Close()
	}
}

func each(processes []*process, act func(*process) error) error {
	for _, p := range processes {
		if err := act(p); err != nil {
			return err
		}
	}
	return nil
}
