//go:build unix

package process

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

func (e environment) completed() environment {
	e = e.orElse("PATH", cmp.Or(systemSetting("PATH", "/etc/environment"), defaultPath))
	account := findAccount()
	e = e.orElse("HOME", account.home).orElse("USER", account.name).orElse("LOGNAME", account.name)
	e = append(e, "SHELL="+usableShell(e.get("SHELL"), account.shell))
	if e.get("LC_ALL") != "" || e.get("LC_CTYPE") != "" {
		return e
	}
	// Without a locale, a shell's line editor and Python take text for ASCII.
	unicode := "C.UTF-8"
	if runtime.GOOS == "darwin" {
		unicode = "en_US.UTF-8"
	}
	return e.orElse("LANG", cmp.Or(systemSetting("LANG", "/etc/default/locale", "/etc/locale.conf"), unicode))
}

type account struct{ name, home, shell string }

// findAccount returns what the system knows of the worker's user, which may be nothing.
func findAccount() account {
	const name, number, home, shell = 0, 2, 5, 6
	uid := strconv.Itoa(os.Getuid())
	find := func(lines []byte, _ error) (account, bool) {
		for line := range strings.Lines(string(lines)) {
			if fields := strings.Split(strings.TrimSpace(line), ":"); len(fields) > shell && fields[number] == uid {
				return account{fields[name], fields[home], fields[shell]}, true
			}
		}
		return account{}, false
	}
	if local, found := find(os.ReadFile("/etc/passwd")); found {
		return local
	}
	// Only the C library knows the users of LDAP and systemd.
	if remote, found := find(exec.Command("/usr/bin/getent", "passwd", uid).Output()); found {
		return remote
	}
	if current, err := user.Current(); err == nil {
		return account{name: current.Username, home: current.HomeDir}
	}
	return account{}
}

// usableShell passes over what a service's account has in place of a shell.
func usableShell(candidates ...string) string {
	for _, candidate := range candidates {
		shell, err := exec.LookPath(candidate)
		if base := filepath.Base(shell); err == nil && base != "nologin" && base != "false" {
			return shell
		}
	}
	return defaultShell()
}

func defaultShell() string {
	for _, candidate := range []string{"bash", "/bin/bash", "/usr/local/bin/bash"} {
		if shell, err := exec.LookPath(candidate); err == nil {
			return shell
		}
	}
	return "/bin/sh"
}

// ShellCommand returns the argv that runs a command line.
func ShellCommand(line string) []string { return []string{defaultShell(), "-c", "--", line} }

// LoginShell returns the argv of the user's interactive shell.
func (r *Runner) LoginShell() []string { return []string{r.environment.get("SHELL"), "-l"} }

// commonTerminals are kinds that nearly every terminal can stand in for, the best first.
var commonTerminals = []string{"xterm-256color", "xterm", "vt100"}

// terminalKind returns TERM, or a kind that this machine's programs know if they do
// not know that one. They would otherwise refuse to clear or draw the screen.
func (e environment) terminalKind(site Site) string {
	folders := slices.Concat(
		[]string{e.get("TERMINFO"), filepath.Join(e.get("HOME"), ".terminfo")}, filepath.SplitList(e.get("TERMINFO_DIRS")),
		[]string{"/etc/terminfo", "/lib/terminfo", "/usr/lib/terminfo", "/usr/share/terminfo", "/usr/local/share/terminfo"},
	)
	wanted := cmp.Or(e.get("TERM"), commonTerminals[0])
	for _, kind := range append([]string{wanted}, commonTerminals...) {
		var descriptions []string
		for _, folder := range folders {
			if folder != "" {
				onMacOS := filepath.Join(folder, fmt.Sprintf("%x", kind[0]), kind)
				descriptions = append(descriptions, filepath.Join(folder, kind[:1], kind), onMacOS)
			}
		}
		if site.HasAny(descriptions) {
			return kind
		}
	}
	return wanted
}
