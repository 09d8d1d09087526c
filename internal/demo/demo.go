package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	startTimeout = time.Minute
	pollInterval = 50 * time.Millisecond
)

// demo runs the built binaries as a user would.
type demo struct {
	checkout string
	folder   string // for state, credentials and logs
	children *children
}

func newDemo(checkout string) *demo {
	folder := filepath.Join(checkout, ".run")
	return &demo{checkout: checkout, folder: folder, children: newChildren(folder)}
}

func (d *demo) state() string { return filepath.Join(d.folder, "state") }

// command passes the URL in the environment, where other users cannot read it.
func (d *demo) command(ctx context.Context, url, program string, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, filepath.Join(d.checkout, "bin", program), arguments...)
	command.Env = append(os.Environ(), "ALKNET_URL="+url)
	return command
}

func output(command *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", command, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(stdout)), nil
}

// freeAddress returns the port's loopback address, if a head could listen there.
func freeAddress(ctx context.Context, port int) (string, error) {
	address := net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
	var config net.ListenConfig
	tcp, err := config.Listen(ctx, "tcp", address)
	if err == nil {
		defer tcp.Close()
		var udp net.PacketConn
		if udp, err = config.ListenPacket(ctx, "udp", address); err == nil {
			return address, udp.Close()
		}
	}
	other := port + 1
	if other <= 1024 || other > 65535 {
		other = 7421
	}
	return "", fmt.Errorf("port %d is not free (%w).\nStop what uses it, perhaps an earlier make run, or choose another: make run PORT=%d", port, err, other)
}

// invite returns name's join URL. An earlier run's credential is kept, so that
// terminals and browser tabs from then go on working.
func (d *demo) invite(ctx context.Context, name, role, address string) (*url.URL, error) {
	if err := os.MkdirAll(d.folder, 0o700); err != nil {
		return nil, err
	}
	saved := filepath.Join(d.folder, name+".url")
	text, _ := os.ReadFile(saved) // if it cannot be read, a new one is made
	join, err := url.Parse(strings.TrimSpace(string(text)))
	_, missing := os.Stat(filepath.Join(d.state(), "identities", name+".toml"))
	if err != nil || join.User == nil || missing != nil {
		if missing == nil {
			if _, err := output(d.command(ctx, "", "alknet-head", "revoke", name, "--state", d.state())); err != nil {
				return nil, err
			}
		}
		line, err := output(d.command(ctx, "", "alknet-head", "invite", name, "--state", d.state(), "--role", role, "--addr", address))
		if err != nil {
			return nil, err
		}
		if join, err = url.Parse(line); err != nil {
			return nil, err
		}
	}
	join.Host = address
	return join, os.WriteFile(saved, []byte(join.String()+"\n"), 0o600)
}

// startHead returns once a head at join's address lets join in.
func (d *demo) startHead(ctx context.Context, name string, join *url.URL, flags ...string) error {
	arguments := append([]string{"serve", "--state", d.state(), "--listen", join.Host}, flags...)
	if err := d.children.start(name, d.command(context.WithoutCancel(ctx), "", "alknet-head", arguments...)); err != nil {
		return err
	}
	_, err := d.await(ctx, join.String(), "whoami")
	return err
}

func (d *demo) startWorker(name, url string) error {
	return d.children.start(name, d.command(context.Background(), url, "alknet-worker", "--node", name, "--root", d.checkout))
}

// await runs alknet until it no longer finds the head or the node missing.
func (d *demo) await(ctx context.Context, url string, arguments ...string) (string, error) {
	deadline := time.Now().Add(startTimeout)
	for {
		answer, err := output(d.command(ctx, url, "alknet", arguments...))
		if err == nil {
			return answer, nil
		}
		if !strings.Contains(err.Error(), "UNAVAILABLE") || time.Now().After(deadline) {
			return "", fmt.Errorf("%w\nThe logs are in .run/; remove that folder to start afresh", err)
		}
		pause, cancel := context.WithTimeout(ctx, pollInterval)
		err = d.children.wait(pause)
		cancel()
		if err != nil {
			return "", err
		}
	}
}

// quote makes text one word for a POSIX shell.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
