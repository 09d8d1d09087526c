package cluster

import (
	"slices"
	"testing"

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
