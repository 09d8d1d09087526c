package greedy_test

import (
	"context"
	"flag"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/tools/soak/internal/greedy"
	"github.com/alknet-go/alknet/worker"
)

var tried = flag.String("loads", "^(unpack|pack-stalled|open-write|jobs-attached|ssh-commands)$", "the loads to try at a tiny size")

// A load whose calls are all refused would keep every promise without showing anything.
func TestALoadsCallsAreTakenOn(t *testing.T) {
	loads := slices.Clone(greedy.Loads)
	for _, load := range greedy.HeadLoads {
		loads = append(loads, load.Load)
	}
	var all sync.WaitGroup // most only wait, so more run at once than t.Parallel would allow
	for _, load := range loads {
		if regexp.MustCompile(*tried).MatchString(load.Name) {
			all.Go(func() { t.Run(load.Name, func(t *testing.T) { try(t, load) }) })
		}
	}
	all.Wait()
}

func try(t *testing.T, load greedy.Load) {
	const size = 2
	root := t.TempDir()
	if load.Prepare != nil {
		testkit.Must(t, load.Prepare(root, size))
	}
	c := tinySite(t, root)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	load.Run(ctx, c, size)
	for _, err := range c.Failures() {
		t.Errorf("of %v: %v", c.Outcomes(), err)
	}
}

func TestAStreamThatIsRefusedIsNotCountedAsAnswered(t *testing.T) {
	t.Parallel()
	c := tinySite(t, t.TempDir()) // which lacks the load's file
	load := greedy.Loads[slices.IndexFunc(greedy.Loads, func(l greedy.Load) bool { return l.Name == "open-read-stalled" })]
	go load.Run(t.Context(), c, 1)
	testkit.Eventually(t, "the refusal to be counted", func() bool {
		return c.Outcomes()[worker.CodeFileNotFound] == 1 && c.Outcomes()[""] == 0
	})
}

// tinySite returns a caller of the stock worker and the sink, which run in this process.
func tinySite(t *testing.T, root string) *greedy.Caller {
	h := headtest.Start(t, head.Config{})
	stock, err := worker.Open(worker.Config{Root: root, Environment: os.Environ()})
	testkit.Must(t, err)
	t.Cleanup(stock.Close)
	h.Serve(greedy.StockNode[1:], stock.Registry)
	go func() { _ = greedy.ServeFleet(t.Context(), h.Admin, 0) }() // the wait below shows a failure

	c := &greedy.Caller{URL: h.InviteRole("greedy", "admin"), Node: greedy.StockNode[1:]}
	key := ssh.MarshalAuthorizedKey(greedy.SSHKey(testkit.Token(c.URL)).PublicKey())
	h.InviteKey(acl.Identity{ID: "greedy-key", Allow: []string{"*"}, Scopes: []string{"*"}}, strings.TrimSpace(string(key)))
	t.Cleanup(c.Close)
	testkit.Must(t, c.Connect(t.Context(), 1))
	testkit.Eventually(t, "the sink to answer", func() bool {
		_, err := client.Call[any](t.Context(), c.Clients[0], greedy.SinkNode+"/services/list", nil)
		return err == nil
	})
	return c
}
