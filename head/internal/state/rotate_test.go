package state_test

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/testkit"
)

const (
	oldKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIF4Q3fmRPhFITto3wz+jPNfqU3kGmmqzl+G7AG7OX0PD old"
	newKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIDtqJ7zOtqQtYqOo0CpvDXNlMhV3HeJDpjrASKGLWdop ann's"
)

func TestRotatingChangesNothingButTheCredentials(t *testing.T) {
	const rules = "# Ann, on call. Was: api_key_hashes = ['ONE']\ndeny = [ \"/*/bash/*\" ] # no shells\n"
	const table = "\n[resources]\napi_key_hashes = ['read']\n"
	hour := time.Date(2200, 1, 31, 18, 0, 0, 0, time.UTC)
	for _, row := range []struct {
		rotation      state.Rotation
		before, after string
	}{
		{state.Rotation{}, `api_key_hashes = ["ONE"] # hers`, `api_key_hashes = ['NEW'] # hers`},
		{state.Rotation{}, `"api_key_hashes"=['ONE', '''TWO''', 'ONE']`, `"api_key_hashes"=['NEW', ]`},
		{state.Rotation{}, "api_key_hashes = [\n'ONE', # a, b\n'TWO' # c, d\n, 'TWO',\n]", "api_key_hashes = [\n'NEW', # a, b\n # c, d\n\n]"},
		{state.Rotation{Until: hour}, "api_key_hashes = ['ONE']", "api_key_hashes = ['NEW', 'until 2200-01-31T18:00:00Z ONE']"},
		{
			state.Rotation{Until: hour}, "api_key_hashes = ['until 2001-01-01 TWO', 'until 2100-01-01 ONE']",
			"api_key_hashes = ['NEW', 'until 2100-01-01T00:00:00Z ONE']",
		},
		{state.Rotation{}, "api_key_hashes = ['ONE']\nkeys = ['" + oldKey + "']", "api_key_hashes = ['NEW']\nkeys = ['" + oldKey + "']"},
		{
			state.Rotation{Until: hour, Keys: []string{newKey}}, "keys = ['" + oldKey + "']",
			`keys = ["` + newKey + `", 'until 2200-01-31T18:00:00Z ` + oldKey + "']",
		},
	} {
		for form, save := range map[string]func(string) string{
			"LF":   func(text string) string { return text },
			"CRLF": func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		} {
			spell := strings.NewReplacer("ONE", auth.HashAPIKey("1"), "TWO", auth.HashAPIKey("2")).Replace
			dir := newDir(t)
			write(t, dir, alice, save(spell(rules+row.before+table)))
			apiKey := must(dir.Rotate("alice", row.rotation))
			got := strings.ReplaceAll(string(must(os.ReadFile(pathOf(dir, alice)))), auth.HashAPIKey(apiKey), "NEW")
			if want := save(spell(rules + row.after + table)); got != want || len(dir.Check()) > 0 {
				t.Errorf("%s: got\n%s\nwant\n%s\n%v", form, got, want, dir.Check())
			}
		}
	}
}

func TestRotatingKeepsALinkAndAModeAndReadsUTF16(t *testing.T) {
	dir := newDir(t)
	write(t, dir, "target", must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(narrow)))
	testkit.Must(t, os.Chmod(pathOf(dir, "target"), 0o640))
	testkit.Must(t, os.Symlink(pathOf(dir, "target"), pathOf(dir, alice)))
	must(auth.LoginToken(dir.Load(), key))
	apiKey := must(dir.Rotate("alice", state.Rotation{}))
	must(auth.LoginToken(dir.Load(), apiKey))
	must(os.Readlink(pathOf(dir, alice)))
	if mode := must(os.Stat(pathOf(dir, "target"))).Mode(); mode != 0o640 || access(dir.Load()) != "refused" {
		t.Errorf("the mode is %v, and the old key's access is %s", mode, access(dir.Load()))
	}
}

func TestAnOverlapEndsByItself(t *testing.T) {
	withAndWithoutNotices(t, func(t *testing.T, dir state.Dir, store *state.Store) {
		write(t, dir, alice, wide)
		must(dir.Rotate("alice", state.Rotation{Until: time.Now().Add(time.Hour)}))
		follow(t, store, "wide")
		time.Sleep(time.Hour)
		if got := access(store.AtLogin()); got != "refused" {
			t.Errorf("access is %s", got)
		}
	})
}

func TestOnlyAnExpiredNameCanBeInvitedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := newDir(t)
		old := must(dir.Invite(state.Invitation{Identity: acl.Identity{ID: "alice", Allow: []string{"/*"}, Expires: time.Now().Add(time.Hour)}}))
		again := state.Invitation{Identity: acl.Identity{ID: "alice"}}
		if _, err := dir.Invite(again); err == nil {
			t.Fatal("a living identity was replaced")
		}
		time.Sleep(time.Hour)
		if _, err := dir.Rotate("alice", state.Rotation{}); err == nil || !strings.Contains(err.Error(), "invite it again") {
			t.Errorf("rotating it: %v", err)
		}
		fresh := must(dir.Invite(again))
		if _, err := auth.LoginToken(dir.Load(), old); err == nil || must(auth.LoginToken(dir.Load(), fresh)).Policy.MayCall("/a/b/c") {
			t.Error("the expired identity's key or rules live on")
		}
	})
}
