package core_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/router/internal/core"
)

// The model test lets peers act at random and at once, so the router sees real
// interleavings. It checks what must hold under every one of them.
func TestRandomInterleavings(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &world{t: t, rig: newRig(t, callproto.Limits{}), ran: map[string]int{}, whole: map[string]int{}}
			var actors sync.WaitGroup
			for seat := range uint64(5) {
				actors.Go(func() { w.play(rand.New(rand.NewPCG(seed, seat)), fmt.Sprint("p", seat)) })
			}
			actors.Wait()
			w.rig.await("every peer to leave", func(s core.Stats) bool { return len(s.Connections) == 0 })
			if len(w.ran) == 0 {
				t.Fatal("no call reached a worker")
			}
		})
	}
}

type world struct {
	t     *testing.T
	mu    sync.Mutex
	rig   *rig
	whole map[string]int // how many items each completed input had
	ran   map[string]int // how often each call reached a worker
}

// actor is one connection, which calls and serves. A call's input is a tag that
// is unique in the world, and every answer carries it with a sequence number.
type actor struct {
	*world
	*raw
	random *rand.Rand
	made   map[string]*madeCall // by id
	owed   []*owedCall
	gone   bool
}

type madeCall struct {
	tag            string
	stream         bool
	items          int
	aborted, ended bool
	publishing     bool
	published      int
}

type owedCall struct {
	id, tag string
	stream  bool
	items   int
	heard   int // items of input
}

func (w *world) play(random *rand.Rand, seat string) {
	for life := range 4 {
		w.mu.Lock()
		a := &actor{world: w, random: random, made: map[string]*madeCall{}}
		a.raw = w.rig.raw(admin, []string{plain, alknet, operations}[random.IntN(3)])
		w.mu.Unlock()
		a.catchUp()
		for step := 0; step < 80 && !a.gone; step++ {
			a.act(fmt.Sprint(seat, "-", life, "-", step))
		}
		if random.IntN(2) == 0 {
			a.finish()
		}
		_ = a.socket.Close()
	}
}

// say ignores a failed write, since a takeover may close the connection at any time.
func (a *actor) say(body string) { _, _ = a.socket.Write(framed(body)) }

func (a *actor) act(tag string) {
	node := fmt.Sprint("n", a.random.IntN(3))
	switch roll := a.random.IntN(100); {
	case roll < 5:
		registration := fmt.Sprintf(`{"node":%q,"operations":%s,"shared":%t}`, node, fiveKinds, a.random.IntN(8) > 0)
		a.say(a.requestText("register "+tag, "/head/services/register", registration))
	case roll < 40:
		id, op := fmt.Sprint(len(a.made)), []string{"query", "mutate", "stream", "pub", "duplex"}[a.random.IntN(5)]
		a.made[id] = &madeCall{tag: tag, stream: op == "stream" || op == "duplex", publishing: op == "pub" || op == "duplex"}
		timeout := fmt.Sprintf(`"timeout_ms":%d`, 1+a.random.IntN(40))
		a.say(a.requestText(id, "/"+node+"/t/"+op, strconv.Quote(tag), timeout))
	case roll < 45 && len(a.made) > 0:
		id := fmt.Sprint(a.random.IntN(len(a.made)))
		a.made[id].aborted = true
		a.say(a.envelope("call.aborted", id))
	case roll < 60 && len(a.made) > 0:
		a.publish(fmt.Sprint(len(a.made) - 1 - a.random.IntN(min(len(a.made), 3))))
	case roll < 85 && len(a.owed) > 0:
		// Calls stay in the list once answered, so the head also gets late and repeated replies.
		a.answer(a.owed[len(a.owed)-1-a.random.IntN(min(len(a.owed), 6))])
	default:
		a.catchUp()
	}
}

// publish goes on after the call has ended, so the head also gets late items.
func (a *actor) publish(id string) {
	switch c := a.made[id]; {
	case !c.publishing:
	case a.random.IntN(3) == 0:
		a.mu.Lock()
		a.whole[c.tag], c.publishing = c.published, false
		a.mu.Unlock()
		a.say(a.envelope("call.completed", id))
	default:
		a.say(a.itemText(id, fmt.Sprintf(`"%s #%d"`, c.tag, c.published)))
		c.published++
	}
}

// checkInput wants items in order, and an end only where the caller gave one.
func (a *actor) checkInput(f *frame) {
	c := a.owed[slices.IndexFunc(a.owed, func(c *owedCall) bool { return c.id == f.id })]
	a.mu.Lock()
	defer a.mu.Unlock()
	count, completed := a.whole[c.tag]
	switch {
	case f.kind == "call.published" && a.itemOf(f) == fmt.Sprintf(`"%s #%d"`, c.tag, c.heard):
		c.heard++
	case f.kind != "call.completed" || !completed || count != c.heard:
		a.world.t.Errorf("call %+v got %s", *c, f.text)
	}
}

func (a *actor) answer(c *owedCall) {
	switch roll := a.random.IntN(10); {
	case roll == 0:
		a.say(a.envelope("call.error", c.id, `"code":"OWN","message":`+strconv.Quote(c.tag)))
	case roll == 1 && c.stream:
		a.say(a.envelope("call.completed", c.id))
	default:
		a.say(a.responseText(c.id, fmt.Sprintf(`"%s #%d"`, c.tag, c.items)))
		c.items++
	}
}

// finish waits for every call that was not aborted to end, as its timeout makes it.
func (a *actor) finish() {
	for _, c := range a.made {
		for !c.ended && !c.aborted && !a.gone {
			a.hear()
		}
	}
	a.catchUp()
}

func (a *actor) catchUp() {
	a.say(a.requestText("settle", "/services/whoami", "{}"))
	for !a.gone && a.hear() != "settle" {
		continue
	}
}

func (a *actor) hear() (id string) {
	if _, err := a.input.Peek(1); err != nil {
		if a.gone = true; strings.Contains(err.Error(), "timeout") {
			a.world.t.Error("a call never ended")
		}
		return ""
	}
	f := a.next()
	switch c := a.made[f.id]; {
	case f.kind == "call.requested":
		tag := unquoted([]byte(f.input))
		a.owed = append(a.owed, &owedCall{id: f.id, tag: tag, stream: f.name == "/t/stream" || f.name == "/t/duplex"})
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.ran[tag]++; a.ran[tag] > 1 {
			a.world.t.Errorf("call %s ran twice", tag)
		}
	case strings.HasPrefix(f.id, "~") && f.kind != "call.aborted":
		a.checkInput(f)
	case f.id == "":
		f.wantError("REPLACED")
		a.gone = true
	case c != nil:
		a.check(c, f)
	case f.kind != "call.aborted" && f.id != "settle" && !strings.HasPrefix(f.id, "register "):
		a.world.t.Errorf("%s belongs to no call of this peer", f.text)
	}
	return f.id
}

func (a *actor) check(c *madeCall, f *frame) {
	wrong := c.ended
	switch f.kind {
	case "call.responded":
		wrong = wrong || f.output != fmt.Sprintf(`"%s #%d"`, c.tag, c.items)
		c.items++
		c.ended = !c.stream
	case "call.completed":
		wrong, c.ended = wrong || !c.stream, true
	case "call.error":
		code := unquoted(f.payload["code"])
		expected := code == "TIMEOUT" || code == "UNAVAILABLE" || (code == "OWN" && unquoted(f.payload["message"]) == c.tag)
		wrong, c.ended = wrong || !expected, true
	default:
		wrong = true
	}
	if wrong {
		a.world.t.Errorf("call %+v got %s", *c, f.text)
	}
}
