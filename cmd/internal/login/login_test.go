//go:build unix

package login

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// newHome returns where the login of an empty home folder is saved.
func newHome(t *testing.T) string {
	home := t.TempDir()
	for name, value := range map[string]string{"HOME": home, "XDG_CONFIG_HOME": home, "ALKNET_URL": "", "SSH_AUTH_SOCK": ""} {
		t.Setenv(name, value)
	}
	return must(Path())
}

func write(path string, data []byte) string {
	check(os.MkdirAll(filepath.Dir(path), 0o700))
	check(os.WriteFile(path, data, 0o600))
	return path
}

func TestFlagThenEnvironmentThenSavedLogin(t *testing.T) {
	newHome(t)
	if _, err := Resolve("", ""); !errors.Is(err, ErrNoHead) {
		t.Errorf("with nothing set: %v", err)
	}
	key, _ := writeKey(t, "")
	t.Chdir(filepath.Dir(key))
	check(Save("tls://saved\n", filepath.Base(key)))
	t.Chdir(t.TempDir())
	for _, row := range []struct {
		flag, environment, url string
		signs                  bool
	}{
		{"", "", "tls://saved", true},
		{"", " tls://environment\r", "tls://environment", false},
		{"tls://flag", "tls://environment", "tls://flag", false},
	} {
		t.Setenv("ALKNET_URL", row.environment)
		config := must(Resolve(row.flag, ""))
		if config.URL != row.url || (config.Signer != nil) != row.signs || (KeyFile(row.flag, "") != "") != row.signs {
			t.Errorf("%+v: got %+v", row, config)
		}
	}
}

func TestSavedLoginIsPrivate(t *testing.T) {
	path := write(newHome(t), nil)
	check(os.Chmod(path, 0o644))
	check(Save("tls://alk_secret@host", ""))
	if mode := must(os.Stat(path)).Mode(); mode != 0o600 {
		t.Errorf("mode %v", mode)
	}
}

func TestVersion1Login(t *testing.T) {
	stored := must(os.ReadFile("testdata/v1/alknet/login.toml"))
	path := write(newHome(t), stored)
	want := saved{1, "ssh://head.example.com:7420?pin=47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU", "/home/alice/.ssh/id_ed25519"}
	if got := must(load()); got != want {
		t.Errorf("read %+v", got)
	}
	check(Save(want.URL, want.Identity))
	if got := must(os.ReadFile(path)); string(got) != string(stored) {
		t.Errorf("wrote %s", got)
	}
}

func TestFaultsNameTheCauseAndNeverTheToken(t *testing.T) {
	path := newHome(t)
	for text, want := range map[string]string{
		"version = 2\nurls = ['tls://alk_secret@h']": "login.toml:1: the format is version 2",
		"url = tls://alk_secret@h":                   "login.toml:1: ",
		"tls://alk_secret@h":                         "login.toml:1: ",
		"alk_secret":                                 "login.toml:1: ",
		"\nURL = 'tls://alk_secret@h'":               `login.toml:2: unknown key "URL"`,
		"":                                           "it has no url",
	} {
		write(path, []byte(text))
		if _, err := Resolve("", ""); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	// The two flags are easily swapped.
	if _, err := Resolve("tls://h", "tls://alk_secret@h"); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("a URL for a key: %v", err)
	}
}
