package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/worker/internal/egress"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// checkInterval is how long a secret that was saved anew can go unnoticed.
const checkInterval = 200 * time.Millisecond

// Sandbox is a [process.Site] and a [ports.Network]. If it has to be ended, the next
// request builds it anew. Nothing ever runs outside in its place.
type Sandbox struct {
	config      Config
	proxy       *egress.Proxy
	environment []string

	// mutex is held while an instance starts or ends, so there is never more than one.
	mutex   sync.Mutex
	current *instance // nil between two
	closed  bool
}

// Open returns once commands can start.
func Open(config Config) (*Sandbox, error) {
	rules, err := egress.ParseRules(config.Hosts)
	if err != nil {
		return nil, err
	}
	if err := config.complete(); err != nil {
		return nil, err
	}
	s := &Sandbox{config: config, proxy: egress.New(rules, config.Logger)}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := s.startLocked(); err != nil {
		return nil, fmt.Errorf("the sandbox cannot be set up: %w", err)
	}
	s.environment = s.current.layout.environment(config)
	if hidden := s.current.layout.hiddenPrograms(s.environment); len(hidden) > 0 {
		config.Logger.Info("commands cannot see these folders of PATH: add what they need with --allow-read", "folders", strings.Join(hidden, " "))
	}
	if os.Getuid() == 0 {
		config.Logger.Warn("a sandbox is weaker under root, who owns the system's files and devices: run the worker as another user")
	}
	return s, nil
}

// complete makes paths absolute, once, and finds the home if no variable names it.
func (c *Config) complete() (err error) {
	if slices.Contains(c.Read, "") || slices.Contains(c.Write, "") {
		return errors.New("--allow-read or --allow-write is empty: give it a path, or leave it out")
	}
	absolute := func(paths ...string) (list []string) {
		for _, path := range paths {
			full, failure := filepath.Abs(path)
			err = cmp.Or(err, failure)
			if path != "" {
				list = append(list, full)
			}
		}
		return list
	}
	c.Root, c.Read, c.Write, c.Secrets = absolute(c.Root)[0], absolute(c.Read...), absolute(c.Write...), absolute(c.Secrets...)
	if account, failure := user.Current(); failure == nil && valueOf(c.Environment, "HOME") == "" {
		c.Environment = append(slices.Clone(c.Environment), "HOME="+account.HomeDir)
	}
	return err
}

// Environment returns all that a command should start with.
func (s *Sandbox) Environment() []string { return s.environment }

// Close ends everything inside.
func (s *Sandbox) Close() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.closed = true
	if s.current != nil {
		s.current.end()
		s.current = nil
	}
}

// sound returns an instance that hides what it should.
func (s *Sandbox) sound() (*instance, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.closed {
		return nil, callproto.Errorf(callproto.CodeUnavailable, "the worker is shutting down")
	}
	s.checkLocked()
	if s.current == nil {
		if err := s.startLocked(); err != nil {
			return nil, unavailable("the worker's sandbox cannot be set up anew", err)
		}
	}
	return s.current, nil
}

func (s *Sandbox) startLocked() error {
	started, err := startInstance(s.config, s.proxy)
	if err != nil {
		return err
	}
	s.current = started
	go func() {
		ticker := time.NewTicker(checkInterval)
		defer ticker.Stop()
		for started.life.Err() == nil {
			select {
			case <-ticker.C:
			case <-started.life.Done():
			}
			s.mutex.Lock()
			s.checkLocked()
			s.mutex.Unlock()
		}
	}()
	return nil
}

// checkLocked ends an instance that is no longer what was asked for.
func (s *Sandbox) checkLocked() {
	if s.current == nil {
		return
	}
	fault := s.current.basis.check(s.config.Root)
	if s.current.life.Err() != nil {
		fault = fmt.Errorf("its first process has ended, saying %.200q", s.current.said)
	}
	if fault != nil {
		s.current.end()
		s.current = nil
		s.config.Logger.Warn("the sandbox has been ended with all that ran in it, and the next command gets a new one", "cause", fault)
	}
}

func unavailable(what string, cause error) error {
	if shortage := resources.Shortage(cause); shortage != nil {
		return shortage
	}
	return callproto.Errorf(callproto.CodeUnavailable, "%s: %v", what, cause)
}
