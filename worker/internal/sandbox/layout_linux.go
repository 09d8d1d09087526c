package sandbox

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// systemFolders are shown read-only, where they exist.
var systemFolders = []string{"/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32", "/etc", "/opt", "/nix/store"}

// spareHome is the home of a user who has no folder of their own.
const spareHome = "/home/sandbox"

// A mountKind is bubblewrap's option for it.
type mountKind string

const (
	readOnly  mountKind = "--ro-bind"
	writable  mountKind = "--bind"
	empty     mountKind = "--tmpfs"
	link      mountKind = "--symlink"
	processes mountKind = "--proc"
	devices   mountKind = "--dev"
)

type mount struct {
	kind mountKind
	path string
	// source is the host's file, or a link's target.
	source string
}

func (m mount) showsHost() bool { return m.source == m.path }

// A layout is the files of one sandbox.
type layout struct {
	root   string // its real path
	home   string // as HOME names it
	mounts []mount
	// secrets are the paths that are hidden if they exist and would be seen.
	secrets []string
}

// A share is a path that a flag lets through.
type share struct {
	flag, given string
	kind        mountKind
	way
}

// newLayout takes a config whose paths are absolute.
func newLayout(config Config) (*layout, error) {
	l := &layout{secrets: slices.Concat(config.Secrets, privateSettings())}
	l.mounts = []mount{{kind: processes, path: "/proc"}, {kind: devices, path: "/dev"}, {kind: empty, path: "/tmp"}, {kind: empty, path: "/var/tmp"}}
	var links []string
	for _, folder := range systemFolders {
		if w, err := follow(folder); err == nil {
			links = append(links, w.links...)
			l.show(readOnly, w.real)
		}
	}
	home := l.addHome(valueOf(config.Environment, "HOME"))
	links = append(links, home.links...)

	shares, err := sharesOf(config)
	if err != nil {
		return nil, err
	}
	for _, s := range shares {
		links = append(links, s.links...)
		l.show(s.kind, s.real)
	}
	l.root = shares[len(shares)-1].real
	for _, s := range shares {
		if err := l.check(s, home.real); err != nil {
			return nil, err
		}
	}
	// With the same links, a path means inside what it means outside.
	slices.Sort(links)
	for _, path := range slices.Compact(links) {
		target, err := filepath.EvalSymlinks(path)
		if err == nil && !l.shows(path) {
			l.mounts = append(l.mounts, mount{link, path, target})
		}
	}
	return l, nil
}

// sharesOf puts the root last, since of two mounts at one path the later counts.
func sharesOf(config Config) ([]share, error) {
	var shares []share
	for _, path := range config.Read {
		shares = append(shares, share{flag: "--allow-read", given: path, kind: readOnly})
	}
	for _, path := range config.Write {
		shares = append(shares, share{flag: "--allow-write", given: path, kind: writable})
	}
	root := share{flag: "--root", given: config.Root, kind: writable}
	if config.ReadOnly {
		root.kind = readOnly
	}
	shares = append(shares, root)
	for i, s := range shares {
		var err error
		shares[i].way, err = follow(s.given)
		if err != nil {
			return nil, fmt.Errorf("%s %q cannot be opened (%w): check its name", s.flag, s.given, err)
		}
	}
	return shares, nil
}

// addHome puts an empty folder in the home's place, so that what a flag lets through
// of the real one is where programs look for it.
func (l *layout) addHome(given string) way {
	home, err := follow(given)
	info, _ := os.Stat(home.real)
	usable := err == nil && filepath.IsAbs(given) && home.real != "/" && info != nil && info.IsDir()
	// Some accounts have a system folder, such as /usr/sbin, for a home.
	if !usable || l.shows(home.real) && info.Sys().(*syscall.Stat_t).Uid == 0 {
		given, home = spareHome, way{real: spareHome}
	}
	l.home = given
	l.mounts = append(l.mounts, mount{kind: empty, path: home.real})
	return home
}

func (l *layout) check(s share, home string) error {
	if within(home, s.real) {
		return fmt.Errorf("%s %q is or holds the home folder, which a sandbox keeps out: name a folder in it, or beside it", s.flag, s.given)
	}
	if within(s.real, "/proc") {
		return fmt.Errorf("%s %q would show the host's processes: leave it out", s.flag, s.given)
	}
	if folder, found := l.writableAbove(s.entries); found {
		return fmt.Errorf("%s %q leads through %q, where a command could put a link in its place: name folders that lie apart", s.flag, s.given, folder)
	}
	for _, secret := range l.secrets {
		if w, err := follow(secret); err == nil && within(s.real, w.real) {
			return fmt.Errorf("%s %q is or lies in the secret %q: name another", s.flag, s.given, secret)
		}
	}
	return nil
}

func (l *layout) show(kind mountKind, path string) {
	if kind == writable || !l.shows(path) {
		l.mounts = append(l.mounts, mount{kind, path, path})
	}
}

// shows reports whether a real path leads to the host's file inside too.
func (l *layout) shows(path string) bool {
	var nearest mount
	for _, m := range l.mounts {
		if within(path, m.path) && len(m.path) >= len(nearest.path) {
			nearest = m
		}
	}
	return nearest.path != "" && nearest.showsHost()
}

// writableAbove returns a folder in which a command could replace one of the entries.
func (l *layout) writableAbove(entries []string) (folder string, found bool) {
	for _, m := range l.mounts {
		if m.kind == writable && slices.ContainsFunc(entries, func(entry string) bool { return below(entry, m.path) }) {
			return m.path, true
		}
	}
	return "", false
}

// arguments returns bubblewrap's options for the layout, with covers over it.
func (l *layout) arguments(covers []mount) []string {
	mounts := slices.Concat(l.mounts, covers)
	slices.SortStableFunc(mounts, func(a, b mount) int { return strings.Count(a.path, "/") - strings.Count(b.path, "/") })
	var arguments []string
	for _, m := range mounts {
		arguments = append(arguments, string(m.kind))
		if m.source != "" {
			arguments = append(arguments, m.source)
		}
		arguments = append(arguments, m.path)
	}
	for _, m := range covers {
		if m.kind == empty {
			arguments = append(arguments, "--remount-ro", m.path)
		}
	}
	if isRoot() {
		arguments = append(arguments, "--remount-ro", "/proc")
	}
	return append(arguments, "--remount-ro", "/")
}

// isRoot reports whether the worker's user owns the kernel's settings, under whatever
// number. Changing those takes no capability.
func isRoot() bool {
	var settings syscall.Stat_t
	return syscall.Stat("/proc/sys", &settings) != nil || int(settings.Uid) == os.Getuid()
}
