package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"runtime/pprof"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
)

// jobVariable makes this program one process of a trial. Such a process prints
// a line of figures when it is ready or done, and exits when its input ends.
const jobVariable = "BENCH_JOB"

type job struct {
	trial
	Role     string // router, worker, fleet, subscriber, caller, or a whole stage
	Address  string // where the router listens, or a join URL
	Dir      string // holds the trial's keys
	Profile  string
	Duration time.Duration
}

// system is what differs between the things that are measured.
type system interface {
	// route and serve return once they are ready, and work on in the background.
	route(job) error
	serve(j job, node string) error
	dial(job) (caller, error)
}

type caller interface {
	echo(worker int, payload []byte) ([]byte, error)
	// stream hands over items until each returns false, and returns what its
	// library says of the rest.
	stream(each func(item []byte) bool) (unread, error)
}

// unread counts the items that reached a reader's library, but not the reader.
type unread struct{ dropped, pending int }

var systems = map[string]system{"alknet": alknetSystem{}, "nats": natsSystem{}, "grpc": grpcSystem{}, "relay": relaySystem{}}

const (
	mainNode        = "dev1"
	fleetOperations = 10
)

func fleetNode(i int) string { return fmt.Sprint("w", i) }

// targets returns the nodes that a caller takes in turn.
func (j job) targets() (nodes []string) {
	if !j.Spread {
		return []string{mainNode}
	}
	for i := range j.Fleet {
		nodes = append(nodes, fleetNode(i))
	}
	return nodes
}

func runJob(encoded string) error {
	var j job
	if err := json.Unmarshal([]byte(encoded), &j); err != nil {
		return err
	}
	if j.Profile != "" {
		file, err := os.Create(j.Profile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	measured, err := j.play(systems[j.System])
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(measured)
	}
	if err == nil {
		_, err = io.Copy(io.Discard, os.Stdin)
	}
	return err
}

func (j job) play(s system) (figures, error) {
	switch j.Role {
	case "stage":
		return playLongLink(j)
	case "router":
		return nil, s.route(j)
	case "worker":
		return nil, s.serve(j, mainNode)
	case "fleet":
		const atOnce = 32
		start := time.Now()
		var group errgroup.Group
		group.SetLimit(atOnce)
		for i := range j.Fleet {
			group.Go(func() error { return s.serve(j, fleetNode(i)) })
		}
		err := group.Wait()
		return figures{registration: microseconds(time.Since(start)) / float64(j.Fleet)}, err
	}
	c, err := s.dial(j)
	switch {
	case err != nil:
		return nil, err
	case j.Role == "subscriber":
		return nil, subscribeForEver(c)
	case j.Long:
		return measureLongStream(c)
	case j.Stream:
		if j.SlowReader {
			j.Duration *= 3 // long enough to fill any buffer on the way
		}
		return measureStream(j, c)
	}
	if j.Fleet >= 10000 && j.System == "alknet" {
		j.Duration = max(j.Duration, callproto.Limits{}.WithDefaults().PingInterval) // or the fleet's pings could be missed
	}
	callers := []caller{c}
	for j.Connections && len(callers) < j.InFlight {
		if c, err = s.dial(j); err != nil {
			return nil, err
		}
		callers = append(callers, c)
	}
	return measureEchoes(j, callers...)
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
