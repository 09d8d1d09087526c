package state_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/testkit"
)

var quiet = slog.New(slog.DiscardHandler)

// withAndWithoutNotices runs a test on synctest's clock, with a head's store and
// with one that is told of no change.
func withAndWithoutNotices(t *testing.T, test func(*testing.T, state.Dir, *state.Store)) {
	for name, open := range map[string]func(state.Dir) *state.Store{
		"with notices":    func(dir state.Dir) *state.Store { return state.OpenStore(dir, quiet) },
		"without notices": state.Dir.Load,
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir := newDir(t)
				store := open(dir)
				defer store.Close()
				test(t, dir, store)
			})
		})
	}
}

func pathOf(dir state.Dir, name string) string { return filepath.Join(string(dir), name) }

// replace saves a file as rsync does: by a rename, with a time of its choosing.
func replace(t *testing.T, dir state.Dir, name, text string) {
	write(t, dir, "incoming", text)
	testkit.Must(t, os.Chtimes(pathOf(dir, "incoming"), time.Unix(1e9, 0), time.Unix(1e9, 0)))
	testkit.Must(t, os.Rename(pathOf(dir, "incoming"), pathOf(dir, name)))
}

const alice = "identities/alice.toml"

// waysToSave each change alice's file, and come with what they need done first.
var waysToSave = map[string]struct {
	prepare func(*testing.T, state.Dir)
	save    func(t *testing.T, dir state.Dir, text string)
}{
	"in place":  {save: func(t *testing.T, dir state.Dir, text string) { write(t, dir, alice, text) }},
	"by rename": {save: func(t *testing.T, dir state.Dir, text string) { replace(t, dir, alice, text) }},
	"behind a symbolic link": {
		prepare: func(t *testing.T, dir state.Dir) {
			testkit.Must(t, os.Symlink(pathOf(dir, "target"), pathOf(dir, alice)))
		},
		save: func(t *testing.T, dir state.Dir, text string) { replace(t, dir, "target", text) },
	},
	"in a new folder": {save: func(t *testing.T, dir state.Dir, text string) {
		testkit.Must(t, os.RemoveAll(pathOf(dir, "identities")))
		must(dir.Init())
		write(t, dir, alice, text)
	}},
	"after the notices have overflowed": {save: func(t *testing.T, dir state.Dir, text string) {
		// The kernel merges a notice with the one before if they are equal, so two files take turns.
		files := []*os.File{must(os.Create(pathOf(dir, "identities/.a"))), must(os.Create(pathOf(dir, "identities/.b")))}
		for i := range 17_000 {
			must(files[i%2].WriteAt([]byte{0}, 0))
		}
		testkit.Must(t, files[0].Close())
		testkit.Must(t, files[1].Close())
		write(t, dir, alice, text)
	}},
}

// No Reload runs here, as when it is busy with thousands of other files.
func TestEveryWayToSaveReachesLoginsAndConnectionsByItself(t *testing.T) {
	other := fmt.Sprintf("api_key_hashes = [%q]\n", auth.HashAPIKey("alk_other"))
	for name, way := range waysToSave {
		t.Run(name, func(t *testing.T) {
			withAndWithoutNotices(t, func(t *testing.T, dir state.Dir, store *state.Store) {
				if way.prepare != nil {
					way.prepare(t, dir)
				}
				for _, step := range [][2]string{{other, "refused"}, {wide, "wide"}, {narrow, "narrow"}} {
					time.Sleep(time.Second)
					way.save(t, dir, step[0])
					if got := access(store.AtLogin()); got != step[1] {
						t.Fatalf("a login's access is %s, want %s", got, step[1])
					}
				}
				way.save(t, dir, other)
				for saved := time.Now(); access(store) != "refused"; time.Sleep(state.ReloadInterval) {
					if time.Since(saved) >= 1500*time.Millisecond {
						t.Fatal("the open connection keeps its access")
					}
				}
			})
		})
	}
}

func TestAnEditorsRenameIsNoRevocation(t *testing.T) {
	withAndWithoutNotices(t, func(t *testing.T, dir state.Dir, store *state.Store) {
		write(t, dir, alice, wide)
		follow(t, store, "wide")
		testkit.Must(t, os.Rename(pathOf(dir, alice), pathOf(dir, alice+"~")))
		store.Reload()
		time.Sleep(10 * time.Millisecond)
		write(t, dir, alice, narrow)
		follow(t, store, "narrow")
	})
}

func TestAKeyIsFreeOnceTheSecondFileHasGone(t *testing.T) {
	withAndWithoutNotices(t, func(t *testing.T, dir state.Dir, store *state.Store) {
		write(t, dir, alice, narrow)
		follow(t, store, "narrow")
		write(t, dir, "identities/root.toml", wide)
		follow(t, store, "suspended")
		testkit.Must(t, dir.Revoke("root"))
		follow(t, store, "narrow")
		if faults := store.Faults(); len(faults) > 0 {
			t.Errorf("got %v", faults)
		}
	})
}
