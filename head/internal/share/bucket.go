package share

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/program/buckets"
)

// patience is how long JetStream gets to answer, or to deliver its next value.
const patience = 2 * time.Second

// JetStream's codes for a write whose expectation was wrong.
const (
	jsWrongSequence         jetstream.ErrorCode = 10071
	jsWrongSequenceInFlight jetstream.ErrorCode = 10164
)

var errOvertaken = errors.New("another head wrote first")

// A key cannot have an @, or any dots that a name can.
var (
	nameToKey = strings.NewReplacer(".", "=", "@", "/")
	keyToName = strings.NewReplacer("=", ".", "/", "@")
)

// bucket is one unbroken reading of the bucket, from its first value on. After
// any doubt it is closed, and another is opened. It works on the stream behind the
// bucket, since only that can make a write depend on every other key.
type bucket struct {
	js       jetstream.JetStream
	stream   jetstream.Stream
	prefix   string
	created  time.Time
	consumer jetstream.ConsumeContext
	// values is what the bucket held at the sequence number through, and this head's writes since.
	values  map[string]value
	through uint64

	arrival chan<- struct{} // is told, without waiting, of each delivery

	mu        sync.Mutex // guards what the consumer has delivered
	delivered []value
	latest    uint64
}

// value is the bucket's entry for one name.
type value struct {
	version
	Format int `json:"format"`
	// Enrolls says that this write was an enrolment, and so changed nothing but its own name and one use.
	Enrolls bool `json:"enrolls,omitempty"`
	// Urgent asks the other heads to apply it ahead of ordinary edits.
	Urgent bool `json:"urgent,omitempty"`

	name     string
	sequence uint64
	fault    error
}

func openBucket(ctx context.Context, find buckets.Finder, arrival chan<- struct{}) (*bucket, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	js, name, err := find(ctx)
	if err != nil {
		return nil, err
	}
	stream, err := js.Stream(ctx, "KV_"+name)
	if err != nil {
		return nil, err
	}
	b := &bucket{js: js, stream: stream, prefix: "$KV." + name + ".", created: stream.CachedInfo().Created, values: map[string]value{}, arrival: arrival}
	consumer, err := stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{InactiveThreshold: time.Minute})
	if err != nil {
		return nil, err
	}
	b.consumer, err = consumer.Consume(b.deliver)
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (b *bucket) close() { b.consumer.Stop() }

func (b *bucket) deliver(message jetstream.Msg) {
	metadata, err := message.Metadata()
	if err != nil {
		return // not a value of the stream
	}
	v := decodeValue(message.Data())
	v.name, v.sequence = keyToName.Replace(strings.TrimPrefix(message.Subject(), b.prefix)), metadata.Sequence.Stream
	b.mu.Lock()
	b.delivered, b.latest = append(b.delivered, v), v.sequence
	b.mu.Unlock()
	select {
	case b.arrival <- struct{}{}:
	default:
	}
}

// decodeValue takes a key that was deleted by hand for one never written, so the heads write it again.
func decodeValue(data []byte) (v value) {
	if len(data) > 0 && (json.Unmarshal(data, &v) != nil || v.Format != format) {
		return value{fault: errors.New("the cluster has it in a format that needs a newer head")}
	}
	return v
}

// catchUp returns once everything that was written before the call has been delivered.
func (b *bucket) catchUp(ctx context.Context) error {
	asking, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	stream, err := b.js.Stream(asking, b.stream.CachedInfo().Config.Name)
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	switch {
	case info.Cluster != nil && info.Cluster.Name != "" && info.Cluster.Leader == "":
		return errors.New("the bucket has no leader")
	case !info.Created.Equal(b.created), info.State.LastSeq < b.through, info.State.Msgs < uint64(len(b.values)):
		return errors.New("the bucket has lost data, which the heads will write again")
	}
	seen, progress := uint64(0), time.Now()
	for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
		b.mu.Lock()
		latest := b.latest
		b.mu.Unlock()
		switch {
		case latest >= info.State.LastSeq:
			return nil
		case latest > seen:
			seen, progress = latest, time.Now()
		case time.Since(progress) > patience:
			// If the last value was purged, it will never come. A new one ends the next reading's wait.
			_ = b.js.Conn().Publish(b.prefix+"-", nil)
			return fmt.Errorf("the bucket delivered %d of its %d changes, and then nothing", latest, info.State.LastSeq)
		}
	}
	return ctx.Err()
}

// take moves what has been delivered into values, and returns the names that it changed.
func (b *bucket) take() (names []string) {
	b.mu.Lock()
	delivered := b.delivered
	b.delivered, b.through = nil, b.latest
	b.mu.Unlock()
	for _, v := range delivered {
		if v.sequence > b.values[v.name].sequence && state.CheckName(v.name) == nil {
			b.values[v.name] = v
			names = append(names, v.name)
		}
	}
	return names
}

// put writes a version, unless the name has changed since it was taken.
func (b *bucket) put(ctx context.Context, name string, v version, urgent bool) error {
	return b.write(ctx, value{version: v, name: name, Urgent: urgent}, jetstream.WithExpectLastSequencePerSubject(b.values[name].sequence))
}

// putEnrollment writes a version, unless anything at all has changed since the last take.
func (b *bucket) putEnrollment(ctx context.Context, name string, v version) error {
	return b.write(ctx, value{version: v, name: name, Enrolls: true}, jetstream.WithExpectLastSequence(b.through))
}

func (b *bucket) write(ctx context.Context, written value, expectation jetstream.PublishOpt) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	written.Format = format
	subject := b.prefix + nameToKey.Replace(written.name)
	data, err := json.Marshal(written)
	if err != nil {
		return err
	}
	ack, err := b.js.Publish(ctx, subject, data, expectation)
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && (refusal.ErrorCode == jsWrongSequence || refusal.ErrorCode == jsWrongSequenceInFlight) {
		return errOvertaken
	}
	if err != nil {
		return fmt.Errorf("write to %s: %w", subject, err)
	}
	written.sequence = ack.Sequence
	b.values[written.name] = written
	return nil
}
