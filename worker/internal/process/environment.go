package process

import (
	"os"
	"runtime"
	"slices"
	"strings"
)

// startersOwn are variables about the terminal or the service manager that started
// the worker. A command has neither, so they would mislead it.
var startersOwn = []string{
	"TERM", "COLUMNS", "LINES", "OLDPWD", "SSH_TTY", "STY", "TMUX", "TMUX_PANE",
	"CREDENTIALS_DIRECTORY", "INVOCATION_ID", "JOURNAL_STREAM", "LISTEN_FDNAMES", "LISTEN_FDS", "LISTEN_PID",
	"NOTIFY_SOCKET", "SYSTEMD_EXEC_PID", "WATCHDOG_PID", "WATCHDOG_USEC", "MEMORY_PRESSURE_WATCH", "MEMORY_PRESSURE_WRITE",
	"CACHE_DIRECTORY", "CONFIGURATION_DIRECTORY", "LOGS_DIRECTORY", "RUNTIME_DIRECTORY", "STATE_DIRECTORY",
}

// An environment is variables as NAME=VALUE. Of two with one name, the later counts.
type environment []string

// loginEnvironment returns given with all that a login has, and that a worker lacks
// if a service manager or a container started it.
func loginEnvironment(given []string) environment {
	own := environment(slices.DeleteFunc(slices.Clone(given), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return slices.Contains(startersOwn, name)
	}))
	return own.completed()
}

func (e environment) get(name string) string {
	for _, variable := range slices.Backward(e) {
		key, value, _ := strings.Cut(variable, "=")
		if key == name || runtime.GOOS == "windows" && strings.EqualFold(key, name) {
			return value
		}
	}
	return ""
}

// orElse gives a variable a value if it has none.
func (e environment) orElse(name, value string) environment {
	if e.get(name) != "" || value == "" {
		return e
	}
	return append(e, name+"="+value)
}

// systemSetting reads a variable from the first of some files of NAME=VALUE that has it.
func systemSetting(name string, files ...string) string {
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if value := environment(strings.Split(string(text), "\n")).get(name); value != "" {
			return strings.Trim(value, "\"' \r")
		}
	}
	return ""
}
