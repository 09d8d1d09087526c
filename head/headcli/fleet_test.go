//go:build unix

package headcli_test

import (
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/transport"
)

var fleetSize = flag.Int("fleet", 40, "how many names the test of a fleet enrols")

// A program is a built binary that runs until it ends or the test does.
type program struct {
	*exec.Cmd
	log   testkit.Transcript
	ended atomic.Bool
}

func launch(t *testing.T, home, name string, args ...string) *program {
	command := exec.Command(testkit.Binary(t, name), args...)
	command.Dir, command.Env = home, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home}
	return startProgram(t, command)
}

func startProgram(t *testing.T, command *exec.Cmd) *program {
	p := &program{Cmd: command}
	p.Stderr = &p.log
	check(p.Start())
	go func() {
		_ = p.Wait()
		p.ended.Store(true)
	}()
	t.Cleanup(p.kill)
	return p
}

func (p *program) kill() { _ = p.Process.Kill() }

func (p *program) said(text string) bool { return strings.Contains(p.log.String(), text) }

// A sharingHead is the built head in a cluster.
type sharingHead struct {
	folder
	*program
	address, nats string
}

func (h *sharingHead) start() {
	h.program = launch(h.t, h.path, "alknet-head", "serve", "--state", h.path, "--listen", h.address, "--cluster", h.nats, "--cluster-identities")
	testkit.Eventually(h.t, "a head to share and listen", func() bool { return h.said("msg=listening") && h.said("sharing identities with") })
}

func (h *sharingHead) url(invitation string) string {
	url := must(transport.ParseURL(invitation))
	url.Host = h.address
	return url.String()
}

// enrolled maps each enrolled name to its key's hash.
func (h *sharingHead) enrolled() map[string]string {
	hashes := map[string]string{}
	for _, record := range state.Dir(h.path).Load().Records() {
		if record.EnrolledBy == "web" {
			hashes[record.Name] = strings.Join(record.APIKeyHashes, " ")
		}
	}
	return hashes
}

func startSharingHeads(t *testing.T) (first, second *sharingHead) {
	nats := must(natsd.Start(natsd.Config{Dir: t.TempDir()}))
	t.Cleanup(nats.Stop)
	heads := make([]*sharingHead, 2)
	for i := range heads {
		h := &sharingHead{folder: newFolder(t), address: must(freeport.Reserve()).String(), nats: nats.URL()}
		check(os.Mkdir(h.path, 0o700))
		if i > 0 {
			h.write("host_key", heads[0].read("host_key"))
		}
		h.start()
		heads[i] = h
	}
	return heads[0], heads[1]
}

// A fleetWorker is a machine that wants a name.
type fleetWorker struct {
	*program
	name, home, urls string
}

func (w *fleetWorker) start(t *testing.T) {
	w.program = launch(t, w.home, "alknet-worker", "--head", w.urls, "--node", w.name, "--read-only")
}

// Every tenth name is wanted by two machines, and the URL has no use to spare. Half-way,
// one head is killed, and so are some of the workers, which are then started again.
func TestAFleetEnrolsThroughTwoHeadsWhileOneIsKilled(t *testing.T) {
	doomed, survivor := startSharingHeads(t)
	invitation := doomed.run(fmt.Sprint("invite web --enroll --node web-* --expires 1h --uses ", *fleetSize), 0)
	admin := must(client.Dial(t.Context(), client.Config{URL: survivor.run("invite admin --role admin", 0), Logger: slog.New(slog.DiscardHandler)}))
	defer admin.Close()
	urls := []string{doomed.url(invitation) + "," + survivor.url(invitation), survivor.url(invitation) + "," + doomed.url(invitation)}
	var workers []*fleetWorker
	for i := range *fleetSize {
		workers = append(workers, &fleetWorker{name: fmt.Sprint("web-", i), home: t.TempDir(), urls: urls[i%2]})
		if i%10 == 0 {
			workers = append(workers, &fleetWorker{name: fmt.Sprint("web-", i), home: t.TempDir(), urls: urls[(i+1)%2]})
		}
	}

	// The heads are held until every worker is at their doors, so that all come at once.
	release := hold(doomed, survivor)
	for _, w := range workers {
		check(os.WriteFile(filepath.Join(w.home, "home"), []byte(w.home), 0o600))
		w.start(t)
	}
	release()
	enrolments := func() int {
		return strings.Count(doomed.log.String()+survivor.log.String(), "worker enrolled")
	}
	testkit.Eventually(t, "half of the fleet to enrol", func() bool { return enrolments() >= *fleetSize/2 })
	doomed.kill()
	halfWay := enrolments()
	t.Logf("%d of %d had enrolled when the head was killed, %d of them through it", halfWay, *fleetSize, strings.Count(doomed.log.String(), "worker enrolled"))
	for i := 0; i < len(workers); i += 7 {
		workers[i].kill()
		workers[i].start(t)
	}
	testkit.Eventually(t, "the rest to enrol", func() bool { return len(survivor.enrolled()) == *fleetSize })
	doomed.start()

	// A refused worker gives up only once no head is down.
	testkit.Eventually(t, "each rival to give up", func() bool {
		workers = slices.DeleteFunc(workers, func(w *fleetWorker) bool {
			if w.ended.Load() && !w.said("the name "+w.name+" is taken") {
				t.Fatalf("%s ended:\n%s", w.name, w.log.String())
			}
			return w.ended.Load()
		})
		return len(workers) <= *fleetSize
	})
	for _, w := range workers {
		testkit.Eventually(t, w.name+" to be served by its one owner", func() bool {
			file, err := client.Call[struct{ Content string }](t.Context(), admin, "/"+w.name+"/fs/readFile", map[string]string{"path": "home"})
			return err == nil && file.Content == w.home
		})
	}
	if first, second := doomed.enrolled(), survivor.enrolled(); len(workers) != *fleetSize || fmt.Sprint(first) != fmt.Sprint(second) {
		t.Errorf("%d workers are left, and the heads have\n%v\nand\n%v", len(workers), first, second)
	}
	for _, h := range []*sharingHead{doomed, survivor} {
		h.run("check", 0)
		h.run("identities", 0, fmt.Sprintf("(%d of %[1]d used)", *fleetSize))
		late := &fleetWorker{name: "web-late", home: t.TempDir(), urls: h.url(invitation)}
		late.start(t)
		testkit.Eventually(t, "one worker too many to be refused", func() bool { return late.said("of its uses") })
	}

	doomed.run("revoke web --enrolled", 0, fmt.Sprintf("the %d worker", *fleetSize))
	testkit.Eventually(t, "every worker to be sent away", func() bool {
		return !slices.ContainsFunc(workers, func(w *fleetWorker) bool { return !w.ended.Load() })
	})
}

func hold(heads ...*sharingHead) (release func()) {
	signal := func(signal os.Signal) {
		for _, h := range heads {
			check(h.Process.Signal(signal))
		}
	}
	signal(syscall.SIGSTOP)
	return func() { signal(syscall.SIGCONT) }
}

func TestACommandSaysWhenTheOtherHeadsLackItsChange(t *testing.T) {
	stopped, other := startSharingHeads(t)
	join := other.url(stopped.run("invite ann", 0))
	connected := must(client.Dial(t.Context(), client.Config{URL: join}))
	stopped.kill()
	testkit.Eventually(t, "the head to end", stopped.ended.Load)
	stopped.run("invite bob", 0, "Warning: this folder's head is not running")
	stopped.run("revoke ann", 1, "revoked on this head alone")
	stopped.start()
	<-connected.Done()
	testkit.Eventually(t, "the invitation to arrive", func() bool { return strings.Contains(other.run("identities", 0), "bob") })
}
