//go:build unix

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

const roleVariable = "ALKNET_SOAK_ROLE"

// role is what this program does when the soak starts it again. One field is set.
type role struct {
	Caller, Worker *peerConfig
	Greedy         *greedyConfig
}

type peerConfig struct {
	Name, URL string
	CLI, Root string // the alknet program, and the folder that all workers serve
	Life      int    // how often it has been started
	Seed      uint64
	Nodes     []string
	Silence   time.Duration
}

func (p peerConfig) client() client.Config {
	return client.Config{URL: p.URL, Limits: limitsFor(p.Silence)}
}

func limitsFor(silence time.Duration) callproto.Limits {
	return callproto.Limits{PingInterval: silence / 3, SilenceTimeout: silence}
}

func (r role) command() (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	encoded, err := json.Marshal(r)
	command := exec.Command(self)
	command.Env = append(os.Environ(), roleVariable+"="+string(encoded))
	return command, err
}

// playRole returns only if this process has no role.
func playRole() {
	encoded := os.Getenv(roleVariable)
	if encoded == "" {
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	var r role
	err := json.Unmarshal([]byte(encoded), &r)
	switch {
	case r.Caller != nil:
		err = runCaller(ctx, *r.Caller, journal{os.Stdout})
	case r.Worker != nil:
		err = runWorker(ctx, *r.Worker, journal{os.Stdout})
	case r.Greedy != nil:
		err = runGreedy(ctx, *r.Greedy)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}
