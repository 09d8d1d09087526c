package workercli_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// surroundings prints what a command should find the same under sshd and a worker.
const surroundings = `echo "$HOME $USER $LOGNAME $SHELL ${NOTIFY_SOCKET-none} ${TMUX-none} ${STATE_DIRECTORY-none}"; command -v ls >/dev/null && echo has ls; ` +
	`grep -E 'Sig(Ign|Blk)' /proc/self/status; ls /proc/self/fd; [ "$(ps -o sid= -p $$)" -eq $$ ] && echo leads`

// overSSH runs a command through a real sshd, which listens nowhere: ssh starts it.
func overSSH(t *testing.T, command string) string {
	folder := t.TempDir()
	key := filepath.Join(folder, "key")
	check(t, exec.Command(testkit.Tool(t, "ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", key).Run())
	if os.Getuid() == 0 {
		check(t, os.MkdirAll("/run/sshd", 0o755)) // which its service would make
	}
	server := fmt.Sprintf("%s -i -f none -h %s -o AuthorizedKeysFile=%[2]s.pub -o StrictModes=no", testkit.Tool(t, "sshd"), key)
	ssh := exec.Command(testkit.Tool(t, "ssh"), "-F", "none", "-i", key, "-o", "ProxyCommand="+server, "-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes",
		"-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null", "localhost", command)
	var complaints strings.Builder
	ssh.Stderr = &complaints
	output, err := ssh.Output()
	if err != nil {
		t.Fatalf("ssh: %v: %s", err, &complaints)
	}
	return string(output)
}

// serveBare starts a worker as the worst of service managers would.
func (s *site) serveBare() {
	const starter = `use POSIX; $^F = 99; open(LEFT, "/dev/null"); $SIG{$_} = "IGNORE" for qw(INT QUIT HUP PIPE TSTP TTIN TTOU); ` +
		`sigprocmask(SIG_BLOCK, POSIX::SigSet->new(SIGUSR1, SIGALRM)); %ENV = (NOTIFY_SOCKET => "/none", TMUX => "gone", STATE_DIRECTORY => "/none"); exec @ARGV or exit($ARGV[0] ne "true")`
	s.serveUnder("perl", "-e", starter, "--")
}

func TestACommandHasTheSurroundingsThatSshdGives(t *testing.T) {
	s := newSite(t)
	want := overSSH(t, surroundings)
	s.serveBare()
	equal(t, call[api.ExecOutput](s, api.OpExec, object{"command": surroundings}).Stdout, want)
	equal(t, call[api.ExecOutput](s, api.OpExec, object{"argv": []string{"locale", "charmap"}}).Stdout, "UTF-8\n")
}

func TestATerminalTakesUnicodeAndWorksWithAnUnknownKind(t *testing.T) {
	s := newSite(t)
	s.serveBare()
	// The terminal edits the first line, and bash's line editor the second.
	const script = `clear >/dev/null && echo "$TERM"; for edit in "" -e; do read $edit -r -p "ready$edit:" line; printf '<%s>' "$line"; done`
	for kind, used := range map[string]string{"no-such-kind": "xterm-256color", "vt100": "vt100"} {
		input := object{"command": script, "env": object{"TERM": kind}, "terminal": object{"cols": 80, "rows": 24}}
		id, screen, prompts := "", "", []string{"ready:", "ready-e:"}
		for item, err := range client.Subscribe[api.SpawnItem](t.Context(), s.admin, "/dev1"+api.OpSpawn, input) {
			check(t, err)
			data, err := api.Decode(item.Data, item.Encoding)
			check(t, err)
			id, screen = id+item.ID, screen+string(data)
			if len(prompts) > 0 && strings.Contains(screen, prompts[0]) {
				check(t, s.try(api.OpWrite, object{"id": id, "data": "oñ\x7fk\r"}))
				prompts = prompts[1:]
			}
		}
		if !strings.HasPrefix(screen, used+"\r\n") || strings.Count(screen, "<ok>") != 2 {
			t.Errorf("with TERM=%s the screen is %q", kind, screen)
		}
	}
}
