package cluster

import (
	"slices"
	"testing"

	"github.com/alknet-go/alknet/router/internal/core"
)

func TestALargeListHoldsUpLaterNoticesButNotTheReader(t *testing.T) {
	var b backlog
	var acted []string
	compiled := make(chan struct{})
	act := func(n core.Notice) {
		if len(n.Body) > quickList {
			<-compiled
		}
		acted = append(acted, string(n.Header))
	}
	header := []byte("1")
	for _, size := range []int{0, quickList + 1, 0} {
		b.inOrder(core.Notice{Header: header, Body: make([]byte, size)}, act)
		header[0]++ // the reader uses its buffer again
	}
	close(compiled)
	<-b.newest
	b.inOrder(core.Notice{Header: header}, act)
	if !slices.Equal(acted, []string{"1", "2", "3", "4"}) {
		t.Errorf("got %v", acted)
	}
}
