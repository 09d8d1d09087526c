package job

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// The model is all output in one slice, with each byte's stream beside it.
func TestTheLogAgreesWithAPlainCopy(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var l log
	var all []byte
	var streams []stream
	for range 600 {
		from := stream(random.IntN(2))
		data := make([]byte, 1+random.IntN(1<<random.IntN(16)))
		for i := range data {
			data[i] = "abcdefghijklmnopqrstuvwxyz\n"[random.IntN(27)]
			streams = append(streams, from)
		}
		all = append(all, data...)
		for len(data) > 0 {
			n := l.fill(from, data)
			data = data[n:]
			if n == 0 {
				l.grow()
			}
		}
		for len(l.blocks) > 5 {
			l.dropOldest()
		}

		offset, limit := l.start+random.Int64N(l.end-l.start), 1+random.IntN(pieceSize)
		end := offset
		for end < min(int64(len(all)), offset+int64(limit)) && streams[end] == streams[offset] {
			end++
		}
		if got, data := l.read(nil, offset, limit); got != streams[offset] || !bytes.Equal(data, all[offset:end]) {
			t.Fatalf("reading %d bytes at %d gave %d of stream %d, not %d of %d", limit, offset, len(data), got, end-offset, streams[offset])
		}

		lines, want := 1+random.IntN(20), len(all)-1
		for range lines {
			want = bytes.LastIndexByte(all[:max(want, 0)], '\n')
		}
		if got := l.tail(lines); got != int64(want+1) {
			t.Fatalf("the last %d lines begin at %d, not %d", lines, want+1, got)
		}
	}
}
