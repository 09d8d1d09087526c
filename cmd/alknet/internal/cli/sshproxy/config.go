// Package sshproxy is the SSH gateway as a ProxyCommand, and the settings that make ssh use it.
package sshproxy

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

const (
	// Command is the subcommand that ssh starts.
	Command = "ssh-proxy"
	// suffix follows a node's name, to make a host's.
	suffix = ".alknet"
)

// The block begins with a blank line, in case the file does not end in one. The host's
// name reaches a shell in quotes, so the block leaves out any name that holds a quote.
const block = `
Host *%s "!*'*"
  ProxyCommand %s
  HostKeyAlias %s
  UserKnownHostsFile "%s"
  StrictHostKeyChecking yes
`

// Config returns a block for ssh_config, whose command is this program with those flags.
func Config(keys Keys, flags []string) (string, error) {
	program, err := ownPath()
	if err != nil {
		return "", fmt.Errorf("cannot tell where this program is: %w", err)
	}
	var words []string
	for _, word := range append([]string{program, Command}, flags...) {
		if strings.ContainsAny(word, "\r\n") {
			return "", fmt.Errorf("ssh_config cannot hold %q: choose a name without a line break", word)
		}
		words = append(words, quote(withoutTokens(word)))
	}
	words = append(words, "--", quote("%n"))
	knownHosts := filepath.ToSlash(keys.knownHosts)
	if strings.ContainsAny(knownHosts, "\"\\\r\n") || strings.Contains(knownHosts, "${") {
		return "", fmt.Errorf("ssh_config cannot hold the path %q: set XDG_CONFIG_HOME to a plainer one", knownHosts)
	}
	return fmt.Sprintf(block, suffix, strings.Join(words, " "), hostAlias, withoutTokens(knownHosts)), nil
}

// ownPath prefers the name on the PATH, which outlasts an upgrade that moves the file behind it.
func ownPath() (string, error) {
	actual, err := os.Executable()
	if err != nil {
		return "", err
	}
	listed, _ := exec.LookPath("alknet")
	actualInfo, _ := os.Stat(actual)
	listedInfo, _ := os.Stat(listed)
	if filepath.IsAbs(listed) && os.SameFile(actualInfo, listedInfo) {
		return listed, nil
	}
	return actual, nil
}

// withoutTokens keeps ssh from expanding what follows a percent sign.
func withoutTokens(text string) string { return strings.ReplaceAll(text, "%", "%%") }

func quote(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-"
	switch {
	case strings.Trim(word, plain) == "":
		return word
	case runtime.GOOS == "windows": // where ssh starts the command without a shell
		return `"` + word + `"`
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
