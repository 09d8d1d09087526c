package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// JetStream's codes for errors that its client has no names for.
const (
	jsInsufficientResources jetstream.ErrorCode = 10023
	jsNoPeers               jetstream.ErrorCode = 10005
	jsStorageExceeded       jetstream.ErrorCode = 10047
	jsMaxBytesRequired      jetstream.ErrorCode = 10113
	jsMaxBytesTooLarge      jetstream.ErrorCode = 10122
)

// smallestBucket is the least room worth asking an account for.
const smallestBucket = 256 << 10

var errUnfitBucket = errors.New("an existing bucket cannot be used")

// bucketKind is what a head needs of one of its buckets.
type bucketKind struct {
	suffix string
	// ttl is given to a new bucket. fits says which others will do, and why not is in need.
	ttl  time.Duration
	fits func(ttl time.Duration) bool
	need string
	// size is asked for only where the account demands one, since NATS reserves it.
	size int64
}

var (
	headsBucket = bucketKind{
		suffix: "heads", ttl: lease, size: smallestBucket,
		fits: func(ttl time.Duration) bool { return ttl >= lease/2 && ttl <= time.Minute },
		need: "a dead head keeps its names until its key there expires, so the TTL must be from 5s to 1m",
	}
	nodesBucket = bucketKind{
		suffix: "nodes", ttl: recordLife, size: 16 << 20,
		fits: func(ttl time.Duration) bool { return ttl == 0 || ttl >= recordLife/2 },
		need: "a name could pass to another identity while it is in use, so the TTL must be 3h or more, or none",
	}
	identitiesBucket = bucketKind{
		suffix: "identities", size: 64 << 20,
		fits: func(ttl time.Duration) bool { return ttl == 0 },
		need: "a revocation must be remembered for good, so it must have none",
	}
)

// IdentitiesBucket finds or creates the bucket in which heads share identities.
func (c *Cluster) IdentitiesBucket(ctx context.Context) (js jetstream.JetStream, bucket string, err error) {
	if !c.nats().IsConnected() {
		return nil, "", errOffline
	}
	_, err = c.store.bucket(ctx, identitiesBucket)
	return c.nats().js, c.store.bucketName(identitiesBucket), err
}

// HoldsLease reports whether NATS is connected, and the last renewal of the lease went through.
func (c *Cluster) HoldsLease() bool { return c.store.usable() }

func (s *store) bucketName(kind bucketKind) string { return s.config.Name + "_" + kind.suffix }

// bucket leaves one that exists as it is, so an operator may place or size it.
func (s *store) bucket(ctx context.Context, kind bucketKind) (jetstream.KeyValue, error) {
	bucket, err := s.existingBucket(ctx, kind)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		return s.createBucket(ctx, kind)
	}
	return bucket, err
}

func (s *store) existingBucket(ctx context.Context, kind bucketKind) (jetstream.KeyValue, error) {
	name := s.bucketName(kind)
	bucket, err := s.nats().js.KeyValue(ctx, name)
	if err != nil {
		return nil, err
	}
	status, err := bucket.Status(ctx)
	if err != nil {
		return nil, err
	}
	if kind.fits(status.TTL()) {
		return bucket, nil
	}
	has := "no TTL"
	if status.TTL() != 0 {
		has = "a TTL of " + status.TTL().String()
	}
	return nil, fmt.Errorf("%w: %s has %s, but %s: run `nats kv edit %s --ttl %s`, or delete it and a head will make it anew",
		errUnfitBucket, name, has, kind.need, name, kind.ttl)
}

// createBucket sets no size unless the account demands one, and then asks for
// less and less until the account has that much to give.
func (s *store) createBucket(ctx context.Context, kind bucketKind) (jetstream.KeyValue, error) {
	config := jetstream.KeyValueConfig{Bucket: s.bucketName(kind), TTL: kind.ttl, Replicas: s.config.Replicas}
	if s.nats().ConnectedClusterName() != "" {
		config.Replicas = cmp.Or(config.Replicas, 3)
	}
	for {
		bucket, err := s.nats().js.CreateKeyValue(ctx, config)
		switch code := jetStreamCode(err); {
		case err == nil:
			return bucket, nil
		case errors.Is(err, jetstream.ErrBucketExists): // another head was quicker, with another size
			return s.existingBucket(ctx, kind)
		case code == jsMaxBytesRequired && config.MaxBytes == 0:
			config.MaxBytes = kind.size
		case lacksRoom(code) && config.MaxBytes > smallestBucket:
			config.MaxBytes /= 4
		case lacksRoom(code) && config.MaxBytes > 0:
			return nil, fmt.Errorf("cannot create the bucket %s with even %d KiB and %d replicas: give the account more storage, or see --cluster-replicas: %w",
				config.Bucket, config.MaxBytes>>10, max(config.Replicas, 1), err)
		default:
			return nil, fmt.Errorf("cannot create the bucket %s with %d replicas (see --cluster-replicas): %w", config.Bucket, max(config.Replicas, 1), err)
		}
	}
}

func jetStreamCode(err error) jetstream.ErrorCode {
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok {
		return refusal.ErrorCode
	}
	return 0
}

func lacksRoom(code jetstream.ErrorCode) bool {
	return code == jsMaxBytesTooLarge || code == jsStorageExceeded || code == jsInsufficientResources || code == jsNoPeers
}
