package elohim

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"

	"github.com/alknet-go/alknet/registry"
)

type shardName struct {
	Hash string `json:"hash" jsonschema:"sha256- and 64 lower-case hex digits"`
}

type shard struct {
	Hash string `json:"hash"`
	Data string `json:"data" jsonschema:"base64"`
}

type newShard struct {
	Data string `json:"data" jsonschema:"base64"`
	Hash string `json:"hash,omitempty" jsonschema:"if given, the data must have this hash"`
}

type shardPresence struct {
	Have bool `json:"have"`
}

func (b *bridge) registerShards(into *registry.Registry) error {
	return errors.Join(
		expose(b, into, b.Spec("/shard/get", registry.Query, "Fetch a shard, and check it against its hash"), getShard),
		expose(b, into, b.Spec("/shard/have", registry.Query, "Ask whether the peer holds a shard"), haveShard),
		expose(b, into, b.Spec("/shard/push", registry.Mutation, "Store a shard under its hash"), pushShard),
	)
}

var shardHash = regexp.MustCompile(`^sha256-[0-9a-f]{64}$`)

// validate matters beyond courtesy: elohim-storage makes a file's path from the hash unchecked.
func (n shardName) validate() error {
	if !shardHash.MatchString(n.Hash) {
		return fmt.Errorf("hash %.100q must be sha256- and 64 lower-case hex digits", n.Hash)
	}
	return nil
}

func hashOf(data []byte) string { return fmt.Sprintf("sha256-%x", sha256.Sum256(data)) }

func getShard(name shardName) (exchange[shard], error) {
	return exchange[shard]{shardProtocol, "Get", []any{name.Hash}, "Data", func(r *reader) shard {
		data := r.bytes()
		actual := hashOf(data)
		r.check(actual == name.Hash, fmt.Sprintf("the data for %s has the hash %s", name.Hash, actual))
		return shard{name.Hash, base64.StdEncoding.EncodeToString(data)}
	}}, name.validate()
}

func haveShard(name shardName) (exchange[shardPresence], error) {
	return exchange[shardPresence]{shardProtocol, "Have", []any{name.Hash}, "Have", func(r *reader) shardPresence {
		return shardPresence{r.bool()}
	}}, name.validate()
}

// pushShard checks the hash itself, since the peer keeps even data that it reports as mismatched.
func pushShard(input newShard) (exchange[shardName], error) {
	data, err := decodeData(input.Data)
	hash := hashOf(data)
	if err == nil && input.Hash != "" && input.Hash != hash {
		err = fmt.Errorf("the data has the hash %s, not %.100q", hash, input.Hash)
	}
	return exchange[shardName]{shardProtocol, "Push", []any{hash, data}, "PushAck", func(*reader) shardName { return shardName{hash} }}, err
}
