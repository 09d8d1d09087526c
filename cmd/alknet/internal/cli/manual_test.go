//go:build unix

package cli_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// documentedCommands returns the lines of a page's sh blocks that run our programs.
func documentedCommands(t *testing.T, page string) (lines []string) {
	t.Helper()
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(read(t, testkit.Root(), page), -1) {
		lines = append(lines, regexp.MustCompile(`(?m)^.*\balknet(-head|-worker)? .*`).FindAllString(block[1], -1)...)
	}
	return lines
}

// typed is a line for bash, on a host that has the programs and that home folder.
func typed(t *testing.T, home, line string) *exec.Cmd {
	t.Helper()
	path := os.Getenv("PATH")
	for _, name := range []string{"alknet", "alknet-head", "alknet-worker"} {
		path = filepath.Dir(testkit.Binary(t, name)) + ":" + path
	}
	command := exec.CommandContext(t.Context(), testkit.Tool(t, "bash"), "-o", "pipefail", "-c", line)
	command.Dir, command.Env = home, []string{"HOME=" + home, "PATH=" + path, "SHELL=/bin/sh"}
	return command
}

func TestTheReadmeAttachesAMachineAndUsesIt(t *testing.T) {
	t.Parallel()
	head, machine, desk := t.TempDir(), t.TempDir(), t.TempDir()
	write(t, machine, "project/README.md", "TODO: the rest\n")
	write(t, desk, "README.md", "mine")
	var address, url, printed string
	for _, line := range documentedCommands(t, "README.md") {
		line = strings.NewReplacer("--listen :7420", "--listen 127.0.0.1:0", "head.example.com:7420", address, "THAT URL", url).Replace(line)
		switch {
		case strings.HasSuffix(line, "# on the head; keeps running"):
			log := start(t, typed(t, head, "exec "+line)).await("pin=").stderr.String()
			address = regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(log)
		case strings.HasSuffix(line, "# on the head; prints a URL"):
			url = strings.TrimSpace(start(t, typed(t, head, line)).wait().expect(0).stdout)
		case strings.HasSuffix(line, "# on the machine; keeps running"):
			start(t, typed(t, machine, "exec "+line)).await("msg=serving")
		default:
			command := typed(t, desk, line)
			command.Stdin = strings.NewReader(`echo "a shell in ${PWD##*/}"`)
			printed += start(t, command).wait().expect(0).stdout
		}
	}
	contains(t, printed, "Logged in as me.", `"text":"TODO: the rest"`, " README.md\n", "\ndev1: ", "a shell in project\n")
	equal(t, read(t, desk, "from-dev1/README.md"), "TODO: the rest\n")
	equal(t, read(t, desk, "README.md"), "mine")
}

func TestTheCommandsOfTheReference(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	write(t, n.root, "go.mod", "module example\n")
	write(t, n.root, "docs/a.md", "")
	write(t, n.home, "src/sent", "by tar")
	var printed string
	for _, line := range documentedCommands(t, "docs/cli.md") {
		line = regexp.MustCompile(`tls://[^']*`).ReplaceAllLiteralString(line, n.url)
		switch {
		case strings.Contains(line, "go test"): // TestWorkingOnAProject does that
		case strings.Contains(line, "completion fish"): // it is for another shell, in which "make platforms" runs it
		case strings.HasPrefix(line, "alknet subscribe"):
			start(t, typed(t, n.home, "exec "+line)).await(".\n")
		case strings.HasPrefix(line, "alknet events"):
			start(t, typed(t, n.home, "exec "+line)).await("Listening")
		default:
			printed += start(t, typed(t, n.home, line)).wait().expect(0).stdout
		}
	}
	contains(t, printed, "Logged in as admin.", "/dev1/fs/readFile\t", "module example\n", "dev1: ", "1\n")
	equal(t, read(t, n.root, "src/sent"), "by tar")
}
