package core

import (
	"net/http/httptest"
	"testing"
)

func TestUnreadOutputCostsWhoeverHoldsTheMost(t *testing.T) {
	t.Parallel()
	u := &unread{mostEach: 10, mostInAll: 15, byIdentity: map[string]*backlog{}}
	var writes []*write
	for _, step := range []struct {
		identity string
		bytes    int
		cut      string // one letter for each write so far
	}{
		{"modest", 2, "-"},
		{"greedy", 5, "--"},
		{"greedy", 5, "---"},
		{"greedy", 5, "-x--"},
		{"late", 4, "-xx--"},
	} {
		w := &write{to: &outlet{ResponseWriter: httptest.NewRecorder(), identity: step.identity}, bytes: step.bytes}
		writes = append(writes, w)
		u.add(w)
		for i, w := range writes {
			if w.to.cut.Load() != (step.cut[i] == 'x') {
				t.Fatalf("write %d: want %s", i, step.cut)
			}
		}
	}
	for _, w := range writes {
		u.remove(w)
		u.add(w) // its timer fired as it ended
	}
	if u.bytes != 0 || len(u.byIdentity) != 0 {
		t.Errorf("%d bytes are still held, by %v", u.bytes, u.byIdentity)
	}
}
