package state_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/head/internal/state"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newDir(t *testing.T) state.Dir {
	dir := state.Dir(filepath.Join(t.TempDir(), "state"))
	must(dir.Init())
	return dir
}

func write(t *testing.T, dir state.Dir, name, text string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(string(dir), name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

const key = "alk_fixture"

var (
	credential = fmt.Sprintf("api_key_hashes = [%q]\n", auth.HashAPIKey(key))
	wide       = credential + "allow = ['/*']\n"
	narrow     = wide + "deny = ['/*/bash/*']\n"
)

// access says what the test's key may do now.
func access(store auth.IdentityProvider) string {
	login, err := auth.LoginToken(store, key)
	switch {
	case errors.Is(err, auth.ErrSuspended):
		return "suspended"
	case err != nil:
		return "refused"
	case login.Policy.MayCall("/dev1/bash/exec"):
		return "wide"
	}
	return "narrow"
}

// follow reloads as a head does, on synctest's clock. Access must stay as it was
// until it becomes want, which must happen within 2 s.
func follow(t *testing.T, store *state.Store, want string) {
	t.Helper()
	before := access(store)
	for range 7 {
		time.Sleep(state.ReloadInterval)
		store.Reload()
		if now := access(store); now != before && now != want {
			t.Fatalf("access went from %s to %s, on the way to %s", before, now, want)
		}
	}
	if got := access(store); got != want {
		t.Fatalf("access is %s, want %s; faults: %v", got, want, store.Faults())
	}
}

func TestEditsApply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, log := newDir(t), new(bytes.Buffer)
		store := state.OpenStore(dir, slog.New(slog.NewTextHandler(log, nil)))
		defer store.Close()
		for _, step := range [][2]string{
			{wide, "wide"}, {narrow, "narrow"}, {wide + "denny = ['/*/bash/*']\n", "suspended"},
			{narrow, "narrow"}, {"", "suspended"}, {wide + "expires = 1999-12-31\n", "refused"}, {wide, "wide"},
		} {
			write(t, dir, "identities/alice.toml", step[0])
			follow(t, store, step[1])
		}
		if strings.Count(log.String(), "alice.toml:3: unknown key") != 1 {
			t.Errorf("the fault must be logged once, with its line:\n%s", log)
		}

		before := must(auth.LoginToken(store, key)).Policy
		write(t, dir, "identities/bob.toml", "broken")
		follow(t, store, "wide")
		if must(auth.LoginToken(store, key)).Policy != before {
			t.Error("another file's change gave alice a new policy")
		}
		if err := os.RemoveAll(string(dir)); err != nil {
			t.Fatal(err)
		}
		follow(t, store, "refused")
	})
}

func TestHalfSavedFileNeverCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := newDir(t)
		write(t, dir, "identities/alice.toml", narrow)
		store := dir.Load()
		for cut := range len(narrow) {
			write(t, dir, "identities/alice.toml", narrow[:cut])
			store.Reload()
			time.Sleep(2 * state.ReloadInterval)
			store.Reload()
			if got := access(store); got != "narrow" {
				t.Fatalf("cut at byte %d: access is %s", cut, got)
			}
			write(t, dir, "identities/alice.toml", narrow)
			follow(t, store, "narrow")
		}
	})
}

func TestFileThatNeverSettlesIsSuspended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := newDir(t)
		write(t, dir, "identities/alice.toml", wide)
		store := dir.Load()
		for i := range 7 {
			write(t, dir, "identities/alice.toml", narrow+strings.Repeat("#", i))
			time.Sleep(state.ReloadInterval)
			store.Reload()
		}
		if got := access(store); got != "suspended" {
			t.Errorf("access is %s", got)
		}
		follow(t, store, "narrow")
	})
}

func TestInvitedFileCutShortGrantsNoMore(t *testing.T) {
	dir := newDir(t)
	token := must(dir.Invite(state.Invitation{Identity: acl.Identity{
		ID: "alice", Allow: []string{"/*"}, Deny: []string{"/*/bash/*"}, Expires: time.Now().Add(time.Hour),
	}}))
	whole := string(must(os.ReadFile(filepath.Join(string(dir), "identities", "alice.toml"))))
	if strings.Contains(whole, token) {
		t.Error("the API key is stored")
	}
	for cut := range len(whole) {
		write(t, dir, "identities/alice.toml", whole[:cut])
		if login, err := auth.LoginToken(dir.Load(), token); err == nil &&
			(login.Policy.MayCall("/dev1/bash/exec") || login.Policy.Identity().Expires.IsZero()) {
			t.Errorf("cut at byte %d: %+v", cut, login.Policy.Identity())
		}
	}
}

func TestEditWithSameSizeAndTimeIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := newDir(t)
		path := filepath.Join(string(dir), "identities", "alice.toml")
		write(t, dir, "identities/alice.toml", strings.Replace(narrow, "bash", "bosh", 1))
		store, stamp := dir.Load(), must(os.Stat(path)).ModTime()
		write(t, dir, "identities/alice.toml", narrow)
		if err := os.Chtimes(path, stamp, stamp); err != nil {
			t.Fatal(err)
		}
		follow(t, store, "narrow")
	})
}

func TestBreakingOneOfTwoFilesDoesNotFreeTheirKey(t *testing.T) {
	dir := newDir(t)
	write(t, dir, "identities/root.toml", wide)
	write(t, dir, "identities/alice.toml", narrow)
	if store := dir.Load(); access(store) != "suspended" || !strings.Contains(fmt.Sprint(store.Faults()), "also in alice.toml") {
		t.Errorf("access is %s; faults: %v", access(store), store.Faults())
	}
	write(t, dir, "identities/alice.toml", "[[[\n"+narrow)
	if got := access(dir.Load()); got != "suspended" {
		t.Errorf("access is %s", got)
	}
}

func TestInviteAndRevokeCountAtOnce(t *testing.T) {
	withAndWithoutNotices(t, inviteAndRevoke)
}

func inviteAndRevoke(t *testing.T, dir state.Dir, store *state.Store) {
	for range 5 {
		token := must(dir.Invite(state.Invitation{Identity: acl.Identity{ID: "alice", Expires: time.Now().Add(time.Hour)}}))
		must(auth.LoginToken(store.AtLogin(), token))
		if err := dir.Revoke("alice"); err != nil {
			t.Fatal(err)
		}
		if _, err := auth.LoginToken(store.AtLogin(), token); !errors.Is(err, auth.ErrUnknown) {
			t.Fatalf("after revoke: %v", err)
		}
	}
}

func TestOnlyIdentityFilesAreRead(t *testing.T) {
	for name, fault := range map[string]string{
		"alice.toml~": "", "alice.toml.bak": "", ".alice.toml": "", "alice.toml.txt": "must end in .toml",
		"alice.TOML": "must end in .toml", "alice copy.toml": "not an identity's name", "head.toml": "the head's own",
	} {
		dir := newDir(t)
		write(t, dir, "identities/"+name, wide)
		store := dir.Load()
		if faults := store.Faults(); access(store) != "refused" || (len(faults) == 0) != (fault == "") || !strings.Contains(fmt.Sprint(faults), fault) {
			t.Errorf("%s: access is %s; faults: %v", name, access(store), faults)
		}
	}
}
