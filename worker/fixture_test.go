//go:build unix

package worker_test

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // unless the command line gives another
	goleak.VerifyTestMain(m)
}

type (
	object = map[string]any
	tree   = map[string]string
)

// A desk calls a worker's operations with every check, outputs' schemas included.
type desk struct {
	t testing.TB
	*worker.Worker
	ctx context.Context
}

func newDesk(t testing.TB, files tree) desk {
	t.Helper()
	d := openDesk(t, worker.Config{Root: t.TempDir()})
	for name, content := range files {
		d.put(name, content)
	}
	return d
}

func openDesk(t testing.TB, config worker.Config) desk {
	t.Helper()
	config.Environment = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + config.Root}
	worker, err := worker.Open(config)
	check(t, err)
	t.Cleanup(worker.Close)
	worker.Registry.CheckOutput = true
	return desk{t, worker, t.Context()}.as("ann", "*")
}

func (d desk) as(id string, scopes ...string) desk {
	d.ctx = registry.WithCaller(d.ctx, acl.Identity{ID: id, Scopes: scopes})
	return d
}

func (d desk) abortable() (desk, context.CancelFunc) {
	ctx, cancel := context.WithCancel(d.ctx)
	d.ctx = ctx
	return d, cancel
}

func (d desk) path(name string) string { return filepath.Join(d.Dir(), name) }

func (d desk) put(name, content string) {
	d.t.Helper()
	check(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	check(d.t, os.WriteFile(d.path(name), []byte(content), 0o644))
}

func (d desk) link(name, target string) {
	d.t.Helper()
	check(d.t, os.Symlink(target, d.path(name)))
}

// holds checks every regular file under the root, so it also finds litter.
func (d desk) holds(want tree) {
	d.t.Helper()
	equal(d.t, readTree(d.t, d.Dir()), want)
}

func readTree(t testing.TB, dir string) tree {
	t.Helper()
	found := tree{}
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := os.ReadFile(filepath.Join(dir, name))
		found[name] = string(content)
		return err
	}))
	return found
}

func subscribe[Item any](d desk, op string, input any) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		encoded, err := json.Marshal(input)
		check(d.t, err)
		for raw, err := range d.Registry.Subscribe(d.ctx, op, encoded) {
			var item Item
			if err == nil {
				err = json.Unmarshal(raw, &item)
			}
			if !yield(item, err) {
				return
			}
		}
	}
}

// follow returns a function that waits for a subscription's next item.
func follow[Item any](d desk, op string, input any) (next func() Item, unsubscribe func()) {
	pull, stop := iter.Pull2(subscribe[Item](d, op, input))
	d.t.Cleanup(stop)
	return func() Item {
		d.t.Helper()
		item, err, more := pull()
		if err != nil || !more {
			d.t.Fatalf("%s ended early: %v", op, err)
		}
		return item
	}, stop
}

// try returns an operation's last answer.
func try[Out any](d desk, op string, input any) (out Out, err error) {
	for out, err = range subscribe[Out](d, op, input) {
	}
	return out, err
}

func call[Out any](d desk, op string, input any) Out {
	d.t.Helper()
	out, err := try[Out](d, op, input)
	if err != nil {
		d.t.Fatalf("%s %.200v: %v", op, input, err)
	}
	return out
}

func (d desk) do(op string, input any) {
	d.t.Helper()
	call[any](d, op, input)
}

// refuses checks a call's error code, and phrases in its message.
func (d desk) refuses(op string, input any, code callproto.Code, phrases ...string) {
	d.t.Helper()
	_, err := try[any](d, op, input)
	if callproto.CodeOf(err) != code {
		d.t.Errorf("%s %.200v: got %v, want %s", op, input, err, code)
		return
	}
	mentions(d.t, err.Error(), phrases...)
}

func mentions(t testing.TB, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q does not mention %q", text, phrase)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %.600s\nwant %.600s", fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
	}
}

func decoded(t testing.TB, content string, encoding api.Encoding) string {
	t.Helper()
	data, err := api.Decode(content, encoding)
	check(t, err)
	return string(data)
}

func hashOf(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }

func utf16LE(text string) string { return wide(text, 0, 8) }
func utf16BE(text string) string { return wide(text, 8, 0) }

func wide(text string, first, second int) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = append(data, byte(unit>>first), byte(unit>>second))
	}
	return string(data)
}
