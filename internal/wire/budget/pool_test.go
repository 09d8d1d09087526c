package budget

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

func newTestPool() *Pool {
	return NewPool(Resource{"memory", "tests", 64 * mib}, Resource{"processes", "tests", 128}, Resource{"descriptors", "tests", 1024})
}

func take(t *testing.T, p *Pool, identity string, cost Cost) *Share {
	t.Helper()
	share, err := p.Take(t.Context(), identity, cost)
	if err != nil {
		t.Fatalf("%s: %v", identity, err)
	}
	return share
}

// fill takes cost for an identity until it is refused.
func fill(t *testing.T, p *Pool, identity string, cost Cost) (shares []*Share, refusal *Shortage) {
	for {
		share, err := p.Take(t.Context(), identity, cost)
		if errors.As(err, &refusal) {
			return shares, refusal
		}
		shares = append(shares, share)
	}
}

func TestGreedyIdentitiesLeaveRoomForAPoliteOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newTestPool()
		command := Cost{Memory: 64 << 10, Processes: 1, Descriptors: 5}
		shares, refusal := fill(t, p, "greedy", command)
		if len(shares) < 128*2/3 || len(shares) > 128*3/4 {
			t.Errorf("one identity alone got %d of 128 processes", len(shares))
		}
		if refusal.Limit != "processes" || !strings.Contains(refusal.Error(), "for tests is 128") {
			t.Errorf("the refusal does not name the limit: %v", refusal)
		}
		for i := range 8 {
			_, _ = fill(t, p, fmt.Sprint("greedy", i), command)
		}
		before := time.Now()
		take(t, p, "polite", command)
		if waited := time.Since(before); waited > 0 {
			t.Errorf("the polite identity waited %v", waited)
		}
	})
}

func TestIdentitiesTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(Resource{}, Resource{"processes", "tests", 1}, Resource{})
		first := take(t, p, "a", Cost{Processes: 1})
		served := make(chan string, 7)
		for _, identity := range strings.Fields("a a a a b b c") {
			go func() {
				share := take(t, p, identity, Cost{Processes: 1})
				served <- identity
				share.Release()
			}()
			synctest.Wait()
		}
		first.Release()
		order := ""
		for range cap(served) {
			order += <-served
		}
		if order != "abcabaa" {
			t.Errorf("served in the order %s", order)
		}
	})
}

func TestASmallRequestPassesItsIdentitysLargeOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newTestPool()
		_, _ = fill(t, p, "a", Cost{Memory: 20 * mib})
		go func() { _, _ = p.Take(t.Context(), "a", Cost{Memory: 20 * mib}) }()
		synctest.Wait()
		take(t, p, "a", Cost{Memory: 1000})
	})
}

func TestOneShareAtATimeMayBeLargerThanThePool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newTestPool()
		vast := Cost{Memory: 100 * mib}
		first := take(t, p, "a", vast)
		if _, err := p.Take(t.Context(), "b", vast); err == nil {
			t.Error("two ran at once")
		}
		take(t, p, "b", Cost{Memory: 30 * mib}).Release()
		first.Shrink(vast)
		take(t, p, "b", vast)
		if _, err := p.Take(t.Context(), "c", Cost{Processes: 129}); err == nil {
			t.Error("the limit on processes was exceeded")
		}
	})
}

func TestARefusalComesBeforeTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newTestPool()
		p.maxBusy = 1
		take(t, p, "a", Cost{Busy: true})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := p.Take(ctx, "a", Cost{Busy: true})
		if shortage, ok := errors.AsType[*Shortage](err); !ok || shortage.Limit != "cores" || ctx.Err() != nil {
			t.Errorf("got %v, and the context says %v", err, ctx.Err())
		}
	})
}

// Shares that all need more to finish would deadlock a plain semaphore, which
// synctest reports.
func TestRandomUseEndsWithAnEmptyPool(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			p := newTestPool()
			p.maxTasks, p.maxBusy = 32, 4
			var calls sync.WaitGroup
			for i := range uint64(200) {
				calls.Go(func() { useAtRandom(t, p, rand.New(rand.NewPCG(seed, i))) })
			}
			calls.Wait()
			if p.used != [places]amounts{} || len(p.accounts) > 1 || p.turns.Len() > 0 || p.outsider != nil {
				t.Fatalf("seed %d left %v in %d accounts", seed, p.used, len(p.accounts))
			}
		})
	}
}

func useAtRandom(t *testing.T, p *Pool, random *rand.Rand) {
	size := func() int { return random.IntN(1 << random.IntN(27)) }
	ctx := t.Context()
	if random.IntN(4) == 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(random.IntN(50))*time.Millisecond)
		defer cancel()
	}
	share, err := p.Take(ctx, fmt.Sprint(random.IntN(5)), Cost{Memory: size(), Processes: random.IntN(3), Busy: random.IntN(5) == 0})
	if err != nil {
		return
	}
	defer share.Release()
	var streams sync.WaitGroup
	for range random.IntN(3) {
		more := Cost{Memory: size(), Descriptors: random.IntN(50)}
		streams.Go(func() { _ = share.Grow(ctx, more) })
	}
	streams.Wait()
	_ = share.TryGrow(Cost{Memory: size()})
	time.Sleep(time.Millisecond)
	share.Shrink(Cost{Memory: size()})

	p.mu.Lock()
	defer p.mu.Unlock()
	for at, size := range p.size {
		for kind, used := range p.used[at] {
			if used > size[kind] {
				t.Errorf("%v is used of %v", p.used[at], size)
			}
		}
	}
}
