package main

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"
)

// startHeads returns the process of the workers' head, and two join URLs.
func (s *stage) startHeads(address string) (pid int, forWorkers, forCaller string) {
	state, callersHead := filepath.Join(s.dir, "state"), address
	flags := []string{"serve", "--state", state}
	if s.NoMetrics {
		flags = append(flags, "--no-metrics")
	}
	if s.Cluster {
		nats := s.freeAddress()
		s.startNATS(nats)
		flags, callersHead = append(flags, "--cluster", "nats://"+nats), s.freeAddress()
	}
	forWorkers = s.invite(state, "worker", address, "--node", "*")
	if s.LongLink {
		callersHead, address = acrossLongLink(address), everyAddress(address)
	}
	forCaller = s.invite(state, "caller", callersHead, "--allow", "/*/bench/*", "--allow", "/*/fs/*", "--deny", "/*/bench/secret",
		"--scope", scope, "--scope", "fs:read", "--scope", "fs:write")
	if s.Transfer != "" {
		forCaller = s.invite(state, "user", callersHead, "--allow", "/"+mainNode+"/*", "--key", s.makeSSHKey("user")+".pub",
			"--scope", "fs:read", "--scope", "fs:write", "--scope", "bash:exec", "--scope", "net:connect")
	}
	if s.Cluster {
		s.startShipped("listening", "alknet-head", append(flags, "--listen", callersHead)...)
	}
	if s.profiles != "" {
		s.pprof = s.freeAddress()
		flags = append(flags, "--pprof", s.pprof)
	}
	return s.startShipped("listening", "alknet-head", append(flags, "--listen", address)...), forWorkers, forCaller
}

func (s *stage) invite(state, name, address string, rules ...string) string {
	if s.Transport == "ssh" {
		key, err := loadSSHKey(s.dir, name)
		path := filepath.Join(s.dir, name+".pub")
		if !s.check(err) || !s.check(os.WriteFile(path, ssh.MarshalAuthorizedKey(key.PublicKey()), 0o600)) {
			return ""
		}
		rules = append(rules, "--key", path, "--key-only")
	}
	url := s.output(filepath.Join(s.bin, "alknet-head"), append([]string{"invite", name, "--state", state, "--addr", address}, rules...)...)
	_, rest, _ := strings.Cut(url, "://")
	return s.Transport + "://" + rest
}

// profileHead starts the head's profile, if one is wanted. It is called once the
// workers have registered, so that the profile shows calls.
func (s *stage) profileHead() {
	if s.pprof != "" {
		saved := make(chan error, 1)
		go func() { saved <- s.saveProfile() }()
		s.teardown = append(s.teardown, func() { s.check(<-saved) })
	}
}

func (s *stage) saveProfile() error {
	response, err := http.Get(fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", s.pprof, math.Ceil(1.25*s.duration.Seconds())))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	profile, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	return os.WriteFile(s.profile("head"), profile, 0o600)
}
