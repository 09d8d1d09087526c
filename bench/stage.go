package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/alknet-go/alknet/internal/freeport"
)

// stage runs the processes of one trial. After its first error it does nothing more.
type stage struct {
	options
	trial
	ctx      context.Context
	dir      string
	jobs     string // the program that plays callers and workers
	pprof    string // the head's address for profiles
	figures  figures
	err      error
	teardown []func()
}

func runTrial(ctx context.Context, o options, t trial) (figures, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute+2*o.duration)
	defer cancel()
	jobs, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if t.System == released {
		t.System, o.bin, jobs = "alknet", o.releasedBin, filepath.Join(o.releasedBin, "bench")
	}
	if t.LongLink && os.Getenv(jobVariable) == "" {
		return runOnLongLink(ctx, job{trial: t, Role: "stage", Dir: o.bin})
	}
	dir, err := os.MkdirTemp("", "alknet-bench")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	s := &stage{options: o, trial: t, ctx: ctx, dir: dir, jobs: jobs, figures: figures{}, err: writeKeys(dir)}
	s.play()
	for i := len(s.teardown) - 1; i >= 0; i-- {
		s.teardown[i]()
	}
	return s.figures, s.err
}

func (s *stage) play() {
	if s.Transfer != "" {
		s.measureTransfer()
		return
	}
	forWorkers := s.freeAddress()
	forCaller, router := forWorkers, 0
	switch s.System {
	case "alknet":
		router, forWorkers, forCaller = s.startHeads(forWorkers)
	case "nats":
		router = s.startNATS(forWorkers)
	case "relay":
		router = s.startJob(s.System, "router", forWorkers)
	}
	if s.Copy != "" {
		s.profileHead()
		s.measureBesideCopy(forWorkers, forCaller)
		return
	}
	s.startJob(s.System, "worker", forWorkers)
	if s.Frozen || s.Long {
		defer s.watchGrowth(router)()
	}
	if s.Frozen {
		subscriber := strconv.Itoa(s.startJob(s.System, "subscriber", forCaller))
		s.output("sh", "-c", "kill -STOP "+subscriber)
		s.teardown = append(s.teardown, func() { s.output("sh", "-c", "kill -CONT "+subscriber) })
	}
	if s.Fleet > 0 {
		before := s.resident(router)
		s.startJob(s.System, "fleet", forWorkers)
		time.Sleep(s.duration) // so that the fleet is idle
		s.figures[kibPerWorker] = (s.resident(router) - before) / float64(s.Fleet)
	}
	s.profileHead()
	s.startJob(s.System, "caller", forCaller)
}

func (s *stage) check(err error) bool {
	if s.err == nil {
		s.err = err
	}
	return s.err == nil
}

func (s *stage) freeAddress() string {
	address, err := freeport.Reserve()
	if !s.check(err) {
		return ""
	}
	return address.String()
}

func (s *stage) profile(role string) string {
	if s.profiles == "" {
		return ""
	}
	return filepath.Join(s.profiles, strings.ReplaceAll(s.Name, "/", "-")+"."+role+".pprof")
}

// startJob returns the id of a process once it is ready or done, and keeps its figures.
func (s *stage) startJob(system, role, address string) (pid int) {
	j := job{trial: s.trial, Role: role, Address: address, Dir: s.dir, Profile: s.profile(role), Duration: s.duration}
	j.System = system
	encoded, _ := json.Marshal(j)
	if s.err != nil {
		return 0
	}
	cmd := exec.CommandContext(s.ctx, s.jobs)
	cmd.Env, cmd.Stderr = append(os.Environ(), jobVariable+"="+string(encoded)), os.Stderr
	stdin, _ := cmd.StdinPipe()
	stdout, _ := cmd.StdoutPipe()
	if !s.check(cmd.Start()) {
		return 0
	}
	s.teardown = append(s.teardown, func() {
		_ = stdin.Close()
		_ = cmd.Wait()
	})
	var measured figures
	if line, _ := bufio.NewReader(stdout).ReadBytes('\n'); json.Unmarshal(line, &measured) != nil {
		s.check(fmt.Errorf("the %s failed", role))
	}
	maps.Copy(s.figures, measured)
	return cmd.Process.Pid
}

// startShipped starts one of the product's binaries, and returns its id once it has logged ready.
func (s *stage) startShipped(ready, name string, args ...string) (pid int) {
	return s.start(ready, filepath.Join(s.bin, name), args...)
}

// start is startShipped for any program.
func (s *stage) start(ready, program string, args ...string) (pid int) {
	name := filepath.Base(program)
	log, err := os.CreateTemp(s.dir, name)
	if !s.check(err) {
		return 0
	}
	defer log.Close()
	cmd := exec.CommandContext(s.ctx, program, args...)
	cmd.Stdout, cmd.Stderr = log, log
	if !s.check(cmd.Start()) {
		return 0
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	s.teardown = append(s.teardown, func() {
		_ = cmd.Process.Kill()
		<-exited
	})
	for {
		logged, _ := os.ReadFile(log.Name())
		if bytes.Contains(logged, []byte(ready)) {
			return cmd.Process.Pid
		}
		select {
		case <-exited:
			s.check(fmt.Errorf("%s ended: %s", name, logged))
			return 0
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (s *stage) output(program string, args ...string) string {
	var stderr strings.Builder
	cmd := exec.CommandContext(s.ctx, program, args...)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		s.check(fmt.Errorf("%s: %w: %s", filepath.Base(program), err, stderr.String()))
	}
	return strings.TrimSpace(string(output))
}
