package share

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

// Three heads change one identity and meet the bucket in any order, and the bucket
// loses its data now and then. Each file stands for a credential of its own.
func TestWhatAHeadHasReplacedNeverComesBack(t *testing.T) {
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		var heads [3]version
		var bucket version
		var everywhere [][]byte
		replaced := [3]map[string]bool{{}, {}, {}}
		meet := func(i int) {
			before := heads[i]
			heads[i], _ = merge(before, bucket)
			if !bucket.includes(heads[i]) {
				bucket = heads[i]
			}
			if file := heads[i].File; isUsable(file) && replaced[i][string(file)] {
				t.Fatalf("seed %d: head %d has %q again", seed, i, file)
			}
			if len(union(before.Receipts, heads[i].Receipts)) != len(heads[i].Receipts) {
				t.Fatalf("seed %d: head %d has lost a receipt", seed, i)
			}
		}
		for step := range 30 {
			i, file := random.IntN(len(heads)), fmt.Append(nil, "key ", step)
			switch choice := random.IntN(10); {
			case choice == 0:
				bucket = version{}
			case choice < 4:
				if choice == 1 {
					file = nil
				}
				replaced[i][string(heads[i].File)] = true
				everywhere = append(everywhere, heads[i].File)
				heads[i] = heads[i].next(fmt.Sprint(i), file, fmt.Sprint(step))
			default:
				meet(i)
			}
		}
		for i := range 2 * len(heads) {
			meet(i % len(heads))
		}
		for i, v := range heads {
			if !sameFile(v.File, bucket.File) {
				t.Fatalf("seed %d: head %d ends with %q, and the bucket with %q", seed, i, v.File, bucket.File)
			}
		}
		for _, file := range everywhere {
			if isUsable(file) && sameFile(file, bucket.File) {
				t.Fatalf("seed %d: %q was replaced, and all heads end with it", seed, file)
			}
		}
	}
}

func isUsable(file []byte) bool { return bytes.HasPrefix(file, []byte("key ")) }
