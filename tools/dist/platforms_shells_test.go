//go:build linux && platforms

package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestPlatformShells(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "tmux")
	for _, way := range []struct{ name, shell, setup string }{
		{"zsh, installed", "zsh", "fpath=(~/.local/share/zsh/site-functions $fpath); autoload -U compinit; compinit"},
		{"zsh, printed", "zsh", "autoload -U compinit; compinit; for p in alknet{,-head,-worker}; source <($p completion zsh)"},
		{"fish, installed", "fish", "true"},
		{"fish, printed", "fish", "for p in alknet{,-head,-worker}; $p completion fish | source; end"},
	} {
		t.Run(way.name, func(t *testing.T) {
			t.Parallel()
			shell := testkit.Tool(t, way.shell)
			u := newUser(t, "/usr/bin")
			prefix := filepath.Join(u.home, ".local")
			if strings.HasSuffix(way.name, "printed") {
				prefix = t.TempDir()
			}
			unpack(t, "amd64", prefix)
			u.env = []string{"HOME=" + u.home, "PATH=" + prefix + "/bin:/usr/bin:/bin", "LANG=C.UTF-8", "TMUX_TMPDIR=" + u.home}
			u.startFleet()
			// Without that folder, fish reads every manual page in the background.
			u.run(`mkdir -p project/src .local/share/fish/generated_completions; touch .zshrc project/src/main.go 'project/two words.txt' local.txt`)
			u.run(`tmux new-session -d -x 200 "$1"`, shell)
			t.Cleanup(func() { u.run("tmux kill-server") })
			u.run(`tmux send-keys "$1; touch ready" Enter`, way.setup)
			u.await("test -e ready")

			// The X shows where the cursor is left: only a finished word gets a space.
			for typed, want := range map[string]string{
				"alknet subs":                               "alknet subscribe X",
				"alknet call /de":                           "alknet call /dev1/X",
				"alknet call /dev1/fs/readF":                "alknet call /dev1/fs/readFile X",
				"alknet call /dev1/fs/readFile pa":          "alknet call /dev1/fs/readFile path=X",
				"alknet call /dev1/fs/readFile encoding=ba": "alknet call /dev1/fs/readFile encoding=base64 X",
				"alknet exec de":                            "alknet exec dev1 X",
				"alknet cp dev1:sr":                         "alknet cp dev1:src/X",
				"alknet cp dev1:src/m":                      "alknet cp dev1:src/main.go X",
				"alknet cp dev1:tw":                         `alknet cp dev1:two\ words.txt X`,
				"alknet cp loca":                            "alknet cp local.txt X",
				"alknet-head inv":                           "alknet-head invite X",
				"alknet-head invite x --role wo":            "alknet-head invite x --role worker X",
				"alknet-head revoke de":                     "alknet-head revoke dev1 X",
				"alknet-worker --sand":                      "alknet-worker --sandbox X",
				"alknet-worker --root proj":                 "alknet-worker --root project/X",
			} {
				if screen := u.pressTab(typed); !strings.Contains(screen, want) {
					t.Errorf("Tab after %q: want %q, but the screen shows:\n%s", typed, want, screen)
				}
			}
		})
	}
}

// pressTab clears the screen, types the text, Tab and an X, and returns what the screen shows.
func (u *user) pressTab(typed string) string {
	u.t.Helper()
	u.run(`tmux send-keys C-u C-l`)
	u.await(`! tmux capture-pane -p | grep 'X$'`)
	u.run(`tmux send-keys -l "$1"; tmux send-keys Tab X`, typed)
	u.await(`tmux capture-pane -p | grep 'X$'`)
	return strings.TrimSpace(u.run(`tmux capture-pane -p`))
}
