package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	maxReplicas = 5
	// recordLife clears away freed names and what dead heads left. A head writes
	// its records again well within it.
	recordLife   = 6 * time.Hour
	rewriteEvery = recordLife / 3
)

var (
	errOffline = errors.New("the connection to NATS is down")
	errNoLease = errors.New("this head has not renewed its lease")
)

// store is two key-value buckets. NAME_heads has a key for each living head,
// which expires unless it is renewed: its lease. NAME_nodes has a record for each
// node, which counts only while a head that it lists is alive. So a head renews
// one key however many nodes it has, and both buckets can be rebuilt by the heads.
type store struct {
	nats    func() *natsConn
	config  *Config
	id      string
	buckets atomic.Pointer[buckets] // nil from a failure until the next renewal

	// Owned by whoever renews.
	revision             uint64
	heldSince, rewritten time.Time
}

type buckets struct {
	heads, nodes jetstream.KeyValue
	leases       jetstream.Stream // behind heads
}

// record says who owns a name, and on which heads. A free name has an empty value.
type record struct {
	Owner string   `json:"owner"`
	Heads []string `json:"heads"`
	Rank  int64    `json:"rank"` // no offer so far has a higher one
}

type entry struct {
	record
	revision uint64
}

// check fails if NATS is there and says that it has no JetStream, or has a bucket that will not do.
func (s *store) check(ctx context.Context) error {
	if !s.nats().IsConnected() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := s.nats().js.AccountInfo(ctx)
	if errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) {
		return fmt.Errorf("a cluster needs JetStream (%w): start nats-server with -js, and enable it for this account", err)
	}
	for _, kind := range []bucketKind{headsBucket, nodesBucket} {
		if _, err := s.existingBucket(ctx, kind); errors.Is(err, errUnfitBucket) {
			return err
		}
	}
	return nil
}

func (s *store) usable() bool { return s.buckets.Load() != nil && s.nats().IsConnected() }

// heldFor returns for how long the lease has been held without a break.
func (s *store) heldFor() time.Duration { return time.Since(s.heldSince) }

// open has time of its own, or a slow store would leave none for the renewal.
func (s *store) open(ctx context.Context) (b *buckets, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	b = new(buckets)
	if b.heads, err = s.bucket(ctx, headsBucket); err != nil {
		return nil, err
	}
	if b.nodes, err = s.bucket(ctx, nodesBucket); err != nil {
		return nil, err
	}
	b.leases, err = s.nats().js.Stream(ctx, "KV_"+b.heads.Bucket())
	return b, err
}

// renew extends this head's lease, and lists the heads that have one. rewrite
// says that this head's records are due to be written again, whatever err is.
func (s *store) renew(ctx context.Context) (heads []string, rewrite bool, err error) {
	b := s.buckets.Load()
	if !s.nats().IsConnected() {
		err = errOffline
	} else if b == nil {
		b, err = s.open(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err == nil {
		err = s.extend(ctx, b)
	}
	if err != nil {
		s.buckets.Store(nil)
		return nil, false, err
	}
	s.buckets.Store(b)
	if rewrite = s.rewritten.Before(s.heldSince) || time.Since(s.rewritten) > rewriteEvery; rewrite {
		s.rewritten = time.Now()
	}
	prefix := "$KV." + b.heads.Bucket() + "."
	info, err := b.leases.Info(ctx, jetstream.WithSubjectFilter(prefix+"*"))
	if err != nil {
		return nil, rewrite, err
	}
	for subject := range info.State.Subjects {
		heads = append(heads, strings.TrimPrefix(subject, prefix))
	}
	return heads, rewrite, nil
}

func (s *store) extend(ctx context.Context, b *buckets) error {
	for {
		if s.revision == 0 { // before the write, which may land without an answer
			s.heldSince = time.Now()
		}
		revision, err := put(ctx, b.heads, s.id, []byte("alive"), s.revision)
		if err == nil {
			s.revision = revision
		}
		if !errors.Is(err, jetstream.ErrKeyRevisionMismatch) {
			return err
		}
		// Either the lease has run out, or the answer to a renewal was lost.
		if _, revision, err = get(ctx, b.heads, s.id); err != nil {
			return err
		}
		s.revision = revision
	}
}

// put writes a key that is at that revision. At revision 0 it must be missing,
// or deleted, as an operator may do.
func put(ctx context.Context, bucket jetstream.KeyValue, key string, value []byte, revision uint64) (uint64, error) {
	if revision != 0 {
		return bucket.Update(ctx, key, value, revision)
	}
	revision, err := bucket.Create(ctx, key, value)
	if errors.Is(err, jetstream.ErrKeyExists) {
		err = jetstream.ErrKeyRevisionMismatch
	}
	return revision, err
}

// get gives a missing key the revision 0.
func get(ctx context.Context, bucket jetstream.KeyValue, key string) (value []byte, revision uint64, err error) {
	found, err := bucket.Get(ctx, key)
	if err == nil {
		return found.Value(), found.Revision(), nil
	}
	if !errors.Is(err, jetstream.ErrKeyNotFound) {
		return nil, 0, err
	}
	return nil, 0, nil
}

func (s *store) hasLease(ctx context.Context, id string) (bool, error) {
	b := s.buckets.Load()
	if b == nil {
		return false, errNoLease
	}
	value, _, err := get(ctx, b.heads, id)
	return len(value) > 0, err
}

// resign ends the lease now. If that fails, it runs out. It cannot rely on
// buckets, which a write that the shutdown cut short has left nil.
func (s *store) resign() {
	if !s.nats().IsConnected() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	bucket := s.bucketName(headsBucket)
	if leases, err := s.nats().js.Stream(ctx, "KV_"+bucket); err == nil {
		_ = leases.Purge(ctx, jetstream.WithPurgeSubject("$KV."+bucket+"."+s.id))
	}
}

// update changes a name's record by compare-and-set, starting from a guess at
// it, which may be nil. It always writes, since only a write shows that what was
// read from a replica was current.
func (s *store) update(ctx context.Context, node string, guess *entry, change func(context.Context, record) (record, error)) (*entry, error) {
	b := s.buckets.Load()
	if b == nil {
		return nil, errNoLease
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	old := *cmp.Or(guess, &entry{})
	for guessed := true; ; guessed = false {
		next, err := change(ctx, old.record)
		if err == nil {
			var revision uint64
			if revision, err = write(ctx, b.nodes, node, next, old.revision); err == nil {
				return &entry{next, revision}, nil
			}
		}
		taken := errors.Is(err, errTaken)
		if taken && !guessed {
			return nil, err
		}
		if taken || errors.Is(err, jetstream.ErrKeyRevisionMismatch) {
			old, err = read(ctx, b.nodes, node)
		}
		if err != nil {
			s.buckets.CompareAndSwap(b, nil) // so that the next registration need not wait as well
			return nil, err
		}
	}
}

func read(ctx context.Context, nodes jetstream.KeyValue, node string) (e entry, err error) {
	var value []byte
	if value, e.revision, err = get(ctx, nodes, node); json.Unmarshal(value, &e.record) != nil {
		e.record = record{}
	}
	return e, err
}

func write(ctx context.Context, nodes jetstream.KeyValue, node string, r record, revision uint64) (uint64, error) {
	var value []byte
	if len(r.Heads) > 0 {
		value = encode(r)
	}
	return put(ctx, nodes, node, value, revision)
}
