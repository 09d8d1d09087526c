package process

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// completed adds nothing, since Windows gives even a service its user's variables.
func (e environment) completed() environment { return e }

func (e environment) terminalKind(Site) string { return e.get("TERM") }

// ShellCommand returns the argv that runs a command line.
func ShellCommand(line string) []string {
	if shell := findBash(); shell != "" {
		return []string{shell, "-c", "--", line}
	}
	return []string{"powershell", "-NoProfile", "-NonInteractive", "-Command", line}
}

// findBash passes over the bash.exe that Windows itself has. That one starts WSL,
// which has other files and programs, or is not even installed.
func findBash() string {
	folders := filepath.SplitList(os.Getenv("PATH"))
	if git, err := exec.LookPath("git"); err == nil { // whose installer leaves its bash out of PATH
		folders = append(folders, filepath.Join(filepath.Dir(git), "..", "bin"))
	}
	for _, folder := range folders {
		switch strings.ToLower(filepath.Base(folder)) {
		case "system32", "sysnative", "syswow64", "windowsapps":
			continue
		}
		if shell, err := exec.LookPath(filepath.Join(folder, "bash.exe")); err == nil && filepath.IsAbs(folder) {
			return shell
		}
	}
	return ""
}

// LoginShell returns the argv of the user's interactive shell.
func (*Runner) LoginShell() []string { return []string{"powershell"} }
