//go:build unix

package process

import (
	"bytes"
	"os"
	"strings"
	"sync"
	"sync/atomic"
)

// An identity outlasts the reuse of a process id.
type identity struct {
	pid  int
	born uint64
}

type processInfo struct {
	identity
	parent, session int
}

// A census is the system's processes at one time. It is never changed.
type census struct {
	number    uint64
	empty     bool // the system does not list its processes
	marks     map[identity]string
	byMark    map[string][]processInfo // under the command's mark, and under the runner's
	bySession map[int][]processInfo
	byParent  map[int][]processInfo
	byID      map[identity]processInfo
}

// censuses lets all trees that are being ended share one reading of the system's
// processes. Each by itself would make ending n commands cost n².
var censuses struct {
	begun  atomic.Uint64
	mutex  sync.Mutex // held while one is taken
	latest *census
}

// workerBorn is the time before which no command's process can have started.
var workerBorn = sync.OnceValue(func() uint64 { return birthOf(os.Getpid()) })

// takeCensus returns a census that began after the call did.
func takeCensus() *census {
	tooOld := censuses.begun.Load()
	censuses.mutex.Lock()
	defer censuses.mutex.Unlock()
	switch latest := censuses.latest; {
	case latest == nil:
		censuses.latest = newCensus(censuses.begun.Add(1), nil)
	case latest.number <= tooOld:
		censuses.latest = newCensus(censuses.begun.Add(1), latest.marks)
	}
	return censuses.latest
}

func newCensus(number uint64, knownMarks map[identity]string) *census {
	all := listProcesses()
	c := &census{
		number: number, empty: len(all) == 0,
		marks: map[identity]string{}, byMark: map[string][]processInfo{}, byID: map[identity]processInfo{},
		bySession: map[int][]processInfo{}, byParent: map[int][]processInfo{},
	}
	for _, p := range all {
		if p.born < workerBorn() {
			continue
		}
		c.byID[p.identity] = p
		c.bySession[p.session] = append(c.bySession[p.session], p)
		c.byParent[p.parent] = append(c.byParent[p.parent], p)
		// A process without a mark is asked again, as it may have been caught starting its program.
		mark := knownMarks[p.identity]
		if mark == "" {
			mark = markIn(environmentOf(p.pid))
		}
		if runner, _, marked := strings.Cut(mark, "."); marked {
			c.marks[p.identity] = mark
			c.byMark[mark] = append(c.byMark[mark], p)
			c.byMark[runner] = append(c.byMark[runner], p)
		}
	}
	return c
}

// markIn returns the mark among variables that end in NULs, or "".
func markIn(environment []byte) (mark string) {
	for variable := range bytes.SplitSeq(environment, []byte{0}) {
		if bytes.HasPrefix(variable, []byte(markVariable+"=")) {
			mark = string(variable)
		}
	}
	return mark
}
