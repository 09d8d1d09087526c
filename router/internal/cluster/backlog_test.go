package cluster

import (
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/alknet-go/alknet/router/internal/core"
)

func TestALargeListHoldsUpOnlyTheNoticesThatDependOnIt(t *testing.T) {
	var b backlog
	acted, compiled := make(chan string, 8), make(chan struct{})
	header := make([]byte, 0, 32)
	hear := func(name string, size int, about, needs []subject) {
		header = append(header[:0], name...) // the reader uses its buffer again
		b.inOrder(core.Notice{Header: header, Body: make([]byte, size)}, about, needs, func(n core.Notice) {
			if len(n.Body) > quickList {
				<-compiled
			}
			acted <- string(n.Header)
		})
	}
	list, greedy, polite := []subject{{kindList, "1"}}, []subject{{kindOffer, "greedy"}}, []subject{{kindOffer, "polite"}}
	hear("large list", quickList+1, list, nil)
	hear("its offer", 0, greedy, list)
	hear("its withdrawal", 0, greedy, nil)
	hear("another's offer", 0, polite, []subject{{kindList, "2"}})
	hear("a sync of all", 0, []subject{{kindSync, ""}}, b.everything())
	close(compiled)
	want := []string{"another's offer", "large list", "its offer", "its withdrawal", "a sync of all"}
	var got []string
	for range want {
		got = append(got, <-acted)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestWhatWaitsAboutANodeIsPassedByNeitherAnAnswerNorTheEndOfItsList(t *testing.T) {
	box := func(key string, list int) *offer { return &offer{Offer: core.Offer{Node: "box", Key: key}, List: list} }
	for name, last := range map[string]core.Notice{
		"the end of the old list": notice(kindForget, 1, nil),
		"the end of the new list": notice(kindForget, 2, nil),
		"an answer about it":      notice(kindSynced, question{1, "box"}, nil),
		"an answer about all":     notice(kindSynced, question{}, nil),
	} {
		synctest.Test(t, func(t *testing.T) {
			from, compiled, withdrawn := &trunk{heard: map[string]heardOffer{}}, make(chan struct{}), make(chan struct{})
			var passed atomic.Bool
			for _, n := range []core.Notice{
				notice(kindList, 1, nil), notice(kindOffer, box("old", 1), nil),
				notice(kindList, 2, make([]byte, quickList+1)), notice(kindOffer, box("new", 2), nil),
				notice(kindWithdraw, withdrawal{Key: "old"}, nil), notice(kindWithdraw, withdrawal{Key: "new"}, nil), last,
			} {
				from.inOrder(n, func(n core.Notice, _ string) {
					switch {
					case len(n.Body) > quickList:
						<-compiled
					case n.Kind == kindWithdraw:
						<-withdrawn
					case n.Kind == last.Kind:
						passed.Store(true)
					}
				})
			}
			close(compiled)
			synctest.Wait()
			early := passed.Load()
			close(withdrawn)
			synctest.Wait()
			if early || !passed.Load() {
				t.Errorf("%s was acted on before the withdrawals: %v, and after them: %v", name, early, passed.Load())
			}
			if b := &from.backlog; b.bytes != 0 || len(b.newest)+len(b.needed) != 0 {
				t.Errorf("%s: %d bytes, %v and %v are left", name, b.bytes, b.newest, b.needed)
			}
		})
	}
}

func TestOnlyNoticesThatStillWaitFillTheBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails if the reader is left waiting
		var b backlog
		large, compiled := core.Notice{Body: make([]byte, 1<<20)}, make(chan struct{})
		defer close(compiled)
		b.inOrder(large, []subject{{kindList, "slow"}}, nil, func(core.Notice) { <-compiled })
		for range maxBacklog/len(large.Body) + 2 {
			b.inOrder(large, []subject{{kindList, "quick"}}, nil, func(core.Notice) {})
		}
	})
}
