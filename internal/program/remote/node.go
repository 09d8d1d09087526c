// Package remote runs commands on a node, as jobs where it can, and joins them
// to local streams across breaks in the connection.
package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// ErrNoJobs marks the failure of a node that does not offer the caller jobs.
// Nothing was started.
var ErrNoJobs = errors.New("no jobs")

type noJobsError struct{ error }

func (e noJobsError) Unwrap() []error { return []error{e.error, ErrNoJobs} }

// ErrNotAsked marks a break that came before the node was asked to start anything.
var ErrNotAsked = errors.New("not asked")

type notAskedError struct{ error }

func (e notAskedError) Unwrap() []error { return []error{e.error, ErrNotAsked} }

// Node is a worker, or all the replicas of one.
type Node struct {
	Client *client.Client
	Name   string
}

func call[Out any](ctx context.Context, n Node, op string, input any) (Out, error) {
	return client.Call[Out](ctx, n.Client, "/"+n.Name+op, input)
}

// ask returns the answer of the replica that the filter names, or else of any.
func (n Node) ask(ctx context.Context, filter api.JobsInput) (api.JobsOutput, error) {
	out, err := call[api.JobsOutput](ctx, n, api.OpJobs, filter)
	return out, n.markNoJobs(err)
}

func (n Node) markNoJobs(err error) error {
	switch callproto.CodeOf(err) {
	case callproto.CodeNotFound:
		return noJobsError{callproto.Errorf(callproto.CodeNotFound, "%s keeps no jobs: they need a newer worker, without --no-shell or --read-only", n.Name)}
	case callproto.CodeForbidden:
		return noJobsError{err}
	}
	return err
}

// List returns the jobs that match, from every replica, oldest first. With an
// error, they are those of the replicas that answered.
func (n Node) List(ctx context.Context, filter api.JobsInput) ([]api.Job, error) {
	first, err := n.ask(ctx, filter)
	if err != nil {
		return nil, err
	}
	jobs, _, err := n.askOthers(ctx, filter, first)
	return jobs, err
}

// askOthers adds the other replicas' jobs to the first answer. It also returns
// the replicas that keep jobs, in an order that all callers agree on.
func (n Node) askOthers(ctx context.Context, filter api.JobsInput, first api.JobsOutput) (jobs []api.Job, replicas []string, err error) {
	jobs, replicas = first.Jobs, []string{first.Replica}
	if !first.Shared {
		return jobs, replicas, nil
	}
	ids, err := n.replicaIDs(ctx)
	for _, id := range ids {
		filter.Replica = id + "."
		if filter.Replica == first.Replica {
			continue
		}
		other, failure := n.ask(ctx, filter)
		switch {
		case failure == nil:
			jobs, replicas = append(jobs, other.Jobs...), append(replicas, other.Replica)
		case isElsewhere(failure): // it has just left, or is an older worker
		default:
			err = failure
		}
	}
	slices.SortStableFunc(jobs, func(a, b api.Job) int { return a.Started.Compare(b.Started) })
	slices.Sort(replicas)
	return jobs, replicas, err
}

// isElsewhere recognizes a head's answer that no replica of that id has the operation.
func isElsewhere(err error) bool {
	failure := callproto.AsError(err)
	return failure.Code == callproto.CodeUnavailable && !failure.Retryable
}

func (n Node) replicaIDs(ctx context.Context) ([]string, error) {
	list, err := client.Call[struct {
		Nodes []struct {
			Name       string   `json:"name"`
			Replicas   int      `json:"replicas"`
			ReplicaIDs []string `json:"replica_ids"`
		} `json:"nodes"`
	}](ctx, n.Client, "/head/services/nodes", discovery.Query{Only: []string{n.Name}})
	for _, node := range list.Nodes {
		if node.Name != n.Name {
			continue
		}
		if node.Replicas > 1 && len(node.ReplicaIDs) == 0 {
			return nil, fmt.Errorf("only one of the %d replicas of %s was asked: reaching them all needs a newer head, but a job's id works with any", node.Replicas, n.Name)
		}
		return node.ReplicaIDs, nil
	}
	return nil, err
}

// Find returns the job with that id, or else the caller's of that name: the one
// that runs, or the newest.
func (n Node) Find(ctx context.Context, idOrName string) (api.Job, error) {
	if strings.Contains(idOrName, ".") {
		in := api.JobReadInput{JobOutputInput: api.JobOutputInput{ID: idOrName, TailLines: new(0)}}
		out, err := call[api.JobReadOutput](ctx, n, api.OpJobRead, in)
		if err != nil && isElsewhere(err) {
			err = callproto.Errorf(callproto.CodeUnavailable, "job %.80q is out of reach, and is lost if its worker has restarted (%s)", idOrName, callproto.AsError(err).Message)
		}
		return out.Job, n.markNoJobs(err)
	}
	if idOrName == "" { // as a filter it would match every job
		return api.Job{}, callproto.Errorf(api.CodeJobNotFound, "the job's id or name is empty")
	}
	jobs, err := n.List(ctx, api.JobsInput{Name: idOrName})
	running := slices.IndexFunc(jobs, isRunning)
	switch {
	case running >= 0:
		return jobs[running], nil
	case err != nil:
		return api.Job{}, err
	case len(jobs) == 0:
		return api.Job{}, callproto.Errorf(api.CodeJobNotFound, "you have no job named %.80q on %s", idOrName, n.Name)
	}
	return jobs[len(jobs)-1], nil
}

func isRunning(job api.Job) bool { return job.State == api.JobRunning }

// Start starts a job, and returns its id. It runs at most once, although a start
// whose answer is lost is repeated for as long as patience allows.
func (n Node) Start(ctx context.Context, spawn api.SpawnInput, patience time.Duration) (id string, err error) {
	options := *spawn.Job
	spawn.Job = &options
	ownKey := options.Key == ""
	if ownKey {
		options.Key = rand.Text()
	}
	for _, spread := range []bool{true, false} {
		filter := api.JobsInput{Key: options.Key}
		first, err := n.ask(ctx, filter)
		if n.isBreak(err) {
			return "", notAskedError{err}
		}
		if err != nil {
			return "", err
		}
		spawn.Replica = first.Replica
		if first.Shared && (!ownKey || options.Name != "") {
			earlier, replica, err := n.place(ctx, options, ownKey, first)
			if earlier != "" || err != nil {
				return earlier, err
			}
			if spread {
				spawn.Replica = replica
			}
		}
		id, err = n.startOnReplica(ctx, spawn, patience)
		// A head does not choose a replica that is stopping, so one more try will do.
		if callproto.CodeOf(err) != api.CodeWorkerStopping || !spread {
			return id, err
		}
	}
	return id, err
}

// place looks on every replica for the job's key and name, since each knows only
// its own. Callers that race to start one job are sent to the same replica.
func (n Node) place(ctx context.Context, options api.JobOptions, ownKey bool, first api.JobsOutput) (earlier, replica string, err error) {
	jobs, replicas, err := n.askOthers(ctx, api.JobsInput{Key: options.Key}, first)
	if len(jobs) > 0 {
		return jobs[0].ID, "", nil
	}
	if err == nil && options.Name != "" {
		jobs, err = n.List(ctx, api.JobsInput{Name: options.Name})
	}
	if i := slices.IndexFunc(jobs, isRunning); i >= 0 {
		err = callproto.Errorf(api.CodeAlreadyExists, "your job %s is still running as %q: stop it, or choose another name", jobs[i].ID, options.Name)
	}
	label := options.Key
	if ownKey {
		label = options.Name
	}
	return "", replicas[crc32.ChecksumIEEE([]byte(label))%uint32(len(replicas))], err
}

// leaveTime is how long a caller that is leaving spends on ending its job.
const leaveTime = 2 * time.Second

func (n Node) startOnReplica(ctx context.Context, spawn api.SpawnInput, patience time.Duration) (string, error) {
	// The answer is awaited a little past ctx, since only the id can end the job.
	asking, stopAsking := context.WithCancel(context.WithoutCancel(ctx))
	defer stopAsking()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(leaveTime, stopAsking) })()
	waiting := outage{patience: patience}
	for {
		started, err := call[api.SpawnItem](asking, n, api.OpSpawn, spawn)
		refused := callproto.CodeOf(err) == callproto.CodeOverloaded && !waiting.begun()
		switch {
		case err == nil || refused || callproto.CodeOf(err) == api.CodeWorkerStopping || !n.isBreak(err):
			return started.ID, err
		case !waiting.pause(ctx):
			return "", mayHaveRun(err)
		}
	}
}

// Stop ends or signals a job.
func (n Node) Stop(ctx context.Context, in api.JobStopInput) (api.Job, error) {
	job, err := call[api.Job](ctx, n, api.OpJobStop, in)
	return job, n.markNoJobs(err)
}

// Discard ends a job and has the worker forget it. If that fails, a job that was
// started with a time to be abandoned after still ends.
func (n Node) Discard(id string, finished bool) {
	wait := leaveTime
	if finished { // only tidying is left, which need not cost a round trip
		wait = 20 * time.Millisecond
	}
	done := make(chan struct{})
	go func() {
		_, _ = n.Stop(context.Background(), api.JobStopInput{ID: id, Forget: true})
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(wait):
	}
}
