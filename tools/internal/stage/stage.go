package stage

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

	"github.com/alknet-go/alknet/internal/freeport"
)

const (
	startTimeout = time.Minute
	pollInterval = 50 * time.Millisecond
)

// Stage runs the built binaries as a user would.
type Stage struct {
	Checkout string
	Folder   string // for state, credentials and logs
	// HeadEnv is added to the environment of each head.
	HeadEnv []string

	children *children
	cleanups []func()
	title    string // the command that the user typed
}

func newStage(title, checkout string) *Stage {
	folder := filepath.Join(checkout, ".run")
	return &Stage{Checkout: checkout, Folder: folder, children: newChildren(folder), title: title}
}

func (s *Stage) state() string { return filepath.Join(s.Folder, "state") }

// command passes the URL in the environment, where other users cannot read it.
func (s *Stage) command(ctx context.Context, url, program string, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, filepath.Join(s.Checkout, "bin", program), arguments...)
	command.Env = append(os.Environ(), "ALKNET_URL="+url)
	return command
}

// Output runs a command, and puts what it wrote to stderr in its error.
func Output(command *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", command, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(stdout)), nil
}

// FreeAddress returns the port's loopback address, if a head could listen there.
func (s *Stage) FreeAddress(port int) (string, error) {
	address := net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
	err := freeport.Probe(address)
	if err == nil {
		return address, nil
	}
	other := port + 2 // a demo may take two
	if other <= 1024 || other > 65535 {
		other = 7421
	}
	return "", fmt.Errorf("port %d is not free (%w).\nStop what uses it, perhaps an earlier make run, or choose another: %s PORT=%d", port, err, s.title, other)
}

// Invite returns name's join URL. An earlier run's credential is kept, so that
// terminals and browser tabs from then go on working.
func (s *Stage) Invite(ctx context.Context, name, role, address string) (*url.URL, error) {
	if err := os.MkdirAll(s.Folder, 0o700); err != nil {
		return nil, err
	}
	saved := filepath.Join(s.Folder, name+".url")
	text, _ := os.ReadFile(saved) // if it cannot be read, a new one is made
	join, err := url.Parse(strings.TrimSpace(string(text)))
	_, missing := os.Stat(filepath.Join(s.state(), "identities", name+".toml"))
	if err != nil || join.User == nil || missing != nil {
		if missing == nil {
			if _, err := Output(s.command(ctx, "", "alknet-head", "revoke", name, "--state", s.state())); err != nil {
				return nil, err
			}
		}
		line, err := Output(s.command(ctx, "", "alknet-head", "invite", name, "--state", s.state(), "--role", role, "--addr", address))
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

// StartHead returns once a head at join's address lets join in.
func (s *Stage) StartHead(ctx context.Context, name string, join *url.URL) error {
	command := s.command(context.WithoutCancel(ctx), "", "alknet-head", "serve", "--state", s.state(), "--listen", join.Host)
	command.Env = append(command.Env, s.HeadEnv...)
	if err := s.children.start(name, command); err != nil {
		return err
	}
	_, err := s.Await(ctx, join.String(), "whoami")
	return err
}

// StartWorker serves the checkout as the node of that name, less the credentials in it.
func (s *Stage) StartWorker(name, url string) error {
	return s.children.start(name, s.command(context.Background(), url, "alknet-worker", "--node", name, "--root", s.Checkout, "--secret", s.Folder))
}

// AfterStop runs cleanup once the processes have ended.
func (s *Stage) AfterStop(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

// Spare lets the demo go on when that process ends, and returns its id.
func (s *Stage) Spare(name string) int { return s.children.spare(name) }

// Await runs alknet until it no longer finds the head or the node missing.
func (s *Stage) Await(ctx context.Context, url string, arguments ...string) (string, error) {
	deadline := time.Now().Add(startTimeout)
	for {
		answer, err := Output(s.command(ctx, url, "alknet", arguments...))
		if err == nil {
			return answer, nil
		}
		if !strings.Contains(err.Error(), "UNAVAILABLE") || time.Now().After(deadline) {
			return "", fmt.Errorf("%w\nThe logs are in .run/; remove that folder to start afresh", err)
		}
		pause, cancel := context.WithTimeout(ctx, pollInterval)
		err = s.children.wait(pause)
		cancel()
		if err != nil {
			return "", err
		}
	}
}

// Quote makes text one word for a POSIX shell.
func Quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
