//go:build unix

package process

import (
	"slices"
	"sync/atomic"
	"syscall"
	"time"
)

// A tree is a command and all that it started: the processes in its session,
// those that carry its mark, and the descendants of either.
type tree struct {
	leader   int // 0 when only the mark counts
	mark     string
	terminal bool
	hurried  *atomic.Bool
	// known remembers members, since killing a parent cuts its children's tie.
	known map[identity]bool
	born  uint64 // no member started before this
}

// newTree must be called before the leader is reaped.
func newTree(leader int, mark string, terminal bool, hurried *atomic.Bool) *tree {
	return &tree{leader: leader, mark: mark, terminal: terminal, hurried: hurried, born: birthOf(leader)}
}

// terminate asks every member to end, waits a little, and kills what is left.
func (t *tree) terminate() {
	t.known = map[identity]bool{}
	polite := []syscall.Signal{syscall.SIGTERM, syscall.SIGCONT}
	if t.terminal { // an interactive shell ignores SIGTERM
		polite = append(polite, syscall.SIGHUP)
	}
	alive := t.signal(polite...)
	deadline := time.Now().Add(terminationGrace)
	for pause := time.Millisecond; alive && !t.hurried.Load() && time.Now().Before(deadline); pause = min(2*pause, 50*time.Millisecond) {
		time.Sleep(pause)
		alive = t.signal()
	}
	// Again and again, since a member may fork before the signal reaches it.
	for deadline = time.Now().Add(terminationGrace); alive && time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		alive = t.signal(syscall.SIGKILL)
	}
}

// signal signals each member once, and reports whether there is any.
func (t *tree) signal(signals ...syscall.Signal) (alive bool) {
	members, listed := t.members()
	if t.leader != 0 && (!listed || len(members) > 0 && len(signals) == 1 && signals[0] == syscall.SIGKILL) {
		members = append(members, -t.leader) // the whole group at once
	}
	for _, pid := range members {
		if syscall.Kill(pid, 0) == nil {
			alive = true
			for _, signal := range signals {
				_ = syscall.Kill(pid, signal)
			}
		}
	}
	return alive
}

func (t *tree) members() (pids []int, listed bool) {
	all := takeCensus()
	found := slices.Clone(all.byMark[t.mark])
	if t.leader != 0 {
		found = append(found, all.bySession[t.leader]...)
	}
	for member := range t.known {
		if p, alive := all.byID[member]; alive {
			found = append(found, p)
		}
	}
	clear(t.known)
	for i := 0; i < len(found); i++ {
		if p := found[i]; p.born >= t.born && !t.known[p.identity] {
			t.known[p.identity] = true
			pids = append(pids, p.pid)
			found = append(found, all.byParent[p.pid]...)
		}
	}
	return pids, !all.empty
}
