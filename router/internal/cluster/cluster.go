// Package cluster lets heads share their nodes and events through NATS.
//
// Each pair of heads is joined by a trunk (trunks.go), over an ordered byte stream
// on core NATS (natspipe.go). It carries calls, and the notices (notices.go) by which a head
// tells the other what it serves. JetStream (store.go) says which heads are
// alive and which identity owns a name; no call waits for it.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/router/internal/core"
)

const (
	// lease is how long a silent head keeps its names.
	lease = 10 * time.Second
	// beat is the time between renewals of the lease, and between a trunk's signs of life.
	beat = time.Second
	// patience is how long NATS or another head gets to answer a request.
	patience = 2 * time.Second
)

// Config says how to reach NATS. Its fields are documented at head.ClusterConfig.
type Config struct {
	URL                       string
	Name                      string
	CredentialsFile           string
	CAFile, CertFile, KeyFile string
	Replicas                  int
}

// Cluster is one head's part in a cluster. It implements [core.Cluster].
type Cluster struct {
	config Config
	id     string // new with each process
	logger *slog.Logger
	conn   atomic.Pointer[natsConn]
	store  *store
	router *core.Router

	life       context.Context
	end        context.CancelFunc
	background sync.WaitGroup
	renewNow   signal
	settleNow  signal

	redialFailure string    // the last that keepLease logged
	orderTried    time.Time // when keepLease last tried the other order of TLS and greeting

	// mu comes before the router's locks. NATS is never called while it is held.
	mu        sync.Mutex
	heads     map[string]*otherHead
	names     map[string]*name
	lists     map[digest]*operationList
	lastList  int
	unsettled map[string]struct{} // names whose record in the store may be wrong
	evictions []eviction          // carried out by unlock
	published uint64              // events so far
	leaving   bool
}

// Connect reaches NATS. It fails for what waiting cannot mend, such as a refused
// credential, but not for a server that is down. Start and Close must follow.
func Connect(config Config, logger *slog.Logger) (*Cluster, error) {
	config.Name = cmp.Or(config.Name, "alknet")
	if !callproto.ValidNode(config.Name) {
		return nil, fmt.Errorf("the cluster's name %.80q is not valid: use 1 to 64 letters, digits, _ or -", config.Name)
	}
	if config.Replicas < 0 || config.Replicas > maxReplicas {
		return nil, fmt.Errorf("NATS cannot keep %d replicas: choose 1 to %d", config.Replicas, maxReplicas)
	}
	c := &Cluster{
		config: config, id: rand.Text()[:12], logger: logger, renewNow: newSignal(), settleNow: newSignal(),
		heads: map[string]*otherHead{}, names: map[string]*name{}, lists: map[digest]*operationList{}, unsettled: map[string]struct{}{},
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.store = &store{nats: c.nats, config: &c.config, id: c.id}
	err := c.dialNATS()
	if err == nil {
		if err = c.store.check(c.life); err != nil {
			c.nats().Close()
		}
	}
	if err != nil {
		c.end()
		return nil, err
	}
	return c, nil
}

// Start joins the other heads to r, which has no connections yet. It returns
// once those that can be reached have been heard.
func (c *Cluster) Start(r *core.Router) error {
	c.router = r
	r.SetCluster(c)
	if err := c.listen(); err != nil {
		return err
	}
	failure := c.renew(nil)
	c.dialHeads().Wait()
	c.awaitHeads("")
	c.background.Go(func() { c.keepLease(failure) })
	c.background.Go(c.keepSettled)
	return nil
}

// Heads returns how many other heads this one has a trunk to.
func (c *Cluster) Heads() (n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for range c.trunksLocked {
		n++
	}
	return n
}

// Leave tells the other heads to send no new calls. It comes before the router drains.
func (c *Cluster) Leave() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.leaving {
		c.leaving = true
		c.broadcastLocked(notice(kindLeaving, struct{}{}, nil))
	}
}

// SayGoodbye tells the other heads that they have had every event, or that they
// have not. It comes just before the router closes.
func (c *Cluster) SayGoodbye() {
	c.Leave()
	c.reportSkippedEvents()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.broadcastLocked(notice(kindGoodbye, struct{}{}, nil))
}

// Close frees this head's names at once. It comes after the router has closed.
func (c *Cluster) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.background.Wait()
	c.store.resign()
	if c.nats().IsConnected() {
		_ = c.nats().FlushTimeout(patience) // the others' timers cover a failure
	}
	c.nats().Close()
}

// spawnLocked runs work that Close waits for, unless it is too late.
func (c *Cluster) spawnLocked(work func()) bool {
	if c.life.Err() != nil {
		return false
	}
	c.background.Go(work)
	return true
}

func (c *Cluster) subject(kind, id string) string { return c.config.Name + "." + kind + "." + id }

func (c *Cluster) keepLease(failure error) {
	tick := time.NewTicker(beat)
	defer tick.Stop()
	for inTouch := time.Now(); c.renewNow.wait(c.life, tick.C); {
		c.mendNATS()
		c.reportSkippedEvents()
		failure = c.renew(failure)
		c.dialHeads()
		if failure == nil || errors.Is(failure, errOffline) || c.Heads() > 0 {
			inTouch = time.Now()
		} else if time.Since(inTouch) > lease/2 && len(c.nats().Servers()) > 1 {
			// This server answers, but may itself be cut off from the others.
			c.logger.Warn("this NATS server leads to neither JetStream nor another head; trying another")
			inTouch = time.Now()
			_ = c.nats().ForceReconnect() // fails only once closed
		}
	}
}

// renew extends this head's lease and learns who else has one. It logs only
// what has changed since the earlier outcome.
func (c *Cluster) renew(earlier error) error {
	heads, rewrite, err := c.store.renew(c.life)
	if rewrite {
		c.unsettleAll()
	}
	if err != nil {
		c.callRoll()
	}
	switch {
	case err == nil:
		c.noteHeads(heads)
		if earlier != nil {
			c.logger.Info("holding a lease in the cluster again")
		}
	case c.life.Err() != nil || errors.Is(err, errOffline):
	case earlier == nil || earlier.Error() != err.Error():
		c.logger.Warn("cannot hold a lease in JetStream, so names are checked only against the heads already known; still trying", "cause", err)
	}
	return err
}

// signal wakes one goroutine. Raising it twice is the same as once.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait returns true when s is raised or tick fires, and false when ctx has ended.
func (s signal) wait(ctx context.Context, tick <-chan time.Time) bool {
	select {
	case <-s:
	case <-tick:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
