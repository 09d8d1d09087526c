package kameo

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/singleflight"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/callproto"
)

const (
	// maxContacts is how many addresses beyond the configured ones a lookup tries.
	maxContacts = 64
	// maxDiscovered is how many such addresses keep a connection.
	maxDiscovered = 4 * maxContacts
	// visitTimeout matches Kameo's own limit on a registry query.
	visitTimeout  = 10 * time.Second
	lookupTimeout = 3 * visitTimeout
)

// actor is a registration that its own host confirmed on conn. It is good for as
// long as conn is, so a restarted host is never sent an old id.
type actor struct {
	registration
	conn *p2p.Conn
}

// directory finds actors by name.
type directory struct {
	key     crypto.PrivKey
	self    peer.ID
	seeds   []*p2p.Remote
	lookups singleflight.Group

	mu         sync.Mutex
	discovered map[p2p.Address]*p2p.Remote // these are offered no handlers
	cache      map[string]actor            // keyed by configured names only
}

// resolve returns the actor last found under name, or else the first that answers.
// Callers share one lookup, which none of them can cancel.
func (d *directory) resolve(ctx context.Context, name string) (actor, error) {
	if known, ok := d.cached(name); ok {
		return known, nil
	}
	select {
	case result := <-d.lookups.DoChan(name, func() (any, error) { return d.findFirst(name) }):
		return result.Val.(actor), result.Err
	case <-ctx.Done():
		return actor{}, fault.Unanswered(ctx, "the Kameo registry")
	}
}

func (d *directory) cached(name string) (actor, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	known, ok := d.cache[name]
	return known, ok && !known.conn.Closed()
}

func (d *directory) findFirst(name string) (found actor, err error) {
	if known, ok := d.cached(name); ok {
		return known, nil // a lookup ended just before this one began
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	for found, err = range d.lookup(ctx, name) {
		break
	}
	if err == nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.cache[name] = found
	}
	return found, err
}

func (d *directory) forget(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.cache, name)
}

// visit is what one node knows about a name.
type visit struct {
	host     peer.ID
	found    *actor
	contacts []p2p.Address
	err      error
}

// errNoActor is the cause when the registry was read and has no such name.
var errNoActor = errors.New("no running Kameo node has registered")

// lookup walks the registry outwards from the configured peers. It yields each
// actor as it is found, or else exactly one error. Records that others hold for
// a host serve only to find that host, since they outlive it by an hour.
func (d *directory) lookup(ctx context.Context, name string) iter.Seq2[actor, error] {
	return func(yield func(actor, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		visits, running := make(chan visit, len(d.seeds)+maxContacts), 0
		start := func(remote *p2p.Remote) {
			running++
			go func() { visits <- visitNode(ctx, remote, name) }()
		}
		for _, seed := range d.seeds {
			start(seed)
		}
		tried, answered := map[p2p.Address]bool{}, map[peer.ID]bool{d.self: true}
		var failure error
		var foundAny bool
		for ; running > 0; running-- {
			result := <-visits
			if result.err != nil {
				failure = result.err
				continue
			}
			if result.found != nil && !answered[result.host] {
				if foundAny = true; !yield(*result.found, nil) {
					return
				}
			}
			answered[result.host] = true
			for _, contact := range result.contacts {
				if !tried[contact] && !answered[contact.Peer] && len(tried) < maxContacts {
					tried[contact] = true
					start(d.remoteAt(contact))
				}
			}
		}
		switch {
		case foundAny:
		case len(answered) == 1:
			yield(actor{}, failure)
		case ctx.Err() != nil:
			yield(actor{}, fault.Unanswered(ctx, "the Kameo registry"))
		default:
			yield(actor{}, fault.NotSent(callproto.CodeUnavailable, "%w the name %.200q", errNoActor, name))
		}
	}
}

func visitNode(ctx context.Context, remote *p2p.Remote, name string) visit {
	ctx, cancel := context.WithTimeout(ctx, visitTimeout)
	defer cancel()
	result, err := p2p.RetryUnsent(func() (visit, error) {
		conn, err := remote.Conn(ctx)
		if err != nil {
			return visit{}, err
		}
		own, err := queryKademlia(ctx, conn, kademliaFrame(getValue, metaKey(name, conn.Peer), nil))
		if err != nil {
			return visit{}, err
		}
		others, err := queryKademlia(ctx, conn, kademliaFrame(getProviders, name, nil))
		result := visit{host: conn.Peer, contacts: others.contacts}
		if err != nil || own.record == nil {
			return result, err
		}
		record, err := decodeRegistration(own.record)
		if err == nil && record.host != conn.Peer {
			err = errors.New("its own registration names another host")
		}
		if err != nil {
			return visit{}, fault.BadReply(conn.String(), err)
		}
		result.found = &actor{record, conn}
		return result, nil
	})
	result.err = err
	return result
}

func (d *directory) remoteAt(address p2p.Address) *p2p.Remote {
	d.mu.Lock()
	defer d.mu.Unlock()
	if remote, ok := d.discovered[address]; ok {
		return remote
	}
	// Each restart of a node brings a new address. Idle ones go first.
	for _, evenLive := range []bool{false, true} {
		for old, remote := range d.discovered {
			if len(d.discovered) >= maxDiscovered && (evenLive || !remote.Connected()) {
				go remote.Close()
				delete(d.discovered, old)
			}
		}
	}
	d.discovered[address] = p2p.NewRemote(address, d.key, nil)
	return d.discovered[address]
}

func (d *directory) close() {
	for _, seed := range d.seeds {
		seed.Close()
	}
	d.mu.Lock()
	discovered := d.discovered
	d.discovered = map[p2p.Address]*p2p.Remote{}
	d.mu.Unlock()
	for _, remote := range discovered {
		remote.Close()
	}
}
