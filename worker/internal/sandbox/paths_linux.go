package sandbox

import (
	"bufio"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A way is how an absolute path leads to its file.
type way struct {
	real string
	// entries are all the folder entries that it goes through, and links those of them
	// that are links. Whoever can replace one decides where the path leads.
	entries, links []string
}

func follow(path string) (w way, err error) {
	const maxLinks = 40
	w.real = "/"
	for pending := strings.Split(path, "/"); len(pending) > 0; {
		element := pending[0]
		pending = pending[1:]
		entry := filepath.Join(w.real, element)
		if element == "" || element == "." || element == ".." {
			w.real = entry
			continue
		}
		w.entries = append(w.entries, entry)
		target, err := os.Readlink(entry)
		if isPlain(err) {
			w.real = entry
			continue
		}
		if err != nil {
			return w, err
		}
		w.links = append(w.links, entry)
		if len(w.links) > maxLinks {
			return w, &fs.PathError{Op: "follow", Path: path, Err: unix.ELOOP}
		}
		if filepath.IsAbs(target) {
			w.real = "/"
		}
		pending = append(strings.Split(target, "/"), pending...)
	}
	return w, nil
}

// isPlain reports whether reading a link failed because the entry is something else.
func isPlain(err error) bool { return errors.Is(err, unix.EINVAL) }

func within(path, folder string) bool { return path == folder || below(path, folder) }

func below(path, folder string) bool {
	return path != folder && strings.HasPrefix(path, strings.TrimSuffix(folder, "/")+"/")
}

// privateSettings returns what this user may read in /etc and others may not, such
// as a service's credentials or, for root, the machine's keys.
func privateSettings() (paths []string) {
	_ = filepath.WalkDir("/etc", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type() == fs.ModeSymlink {
			return nil
		}
		permission := uint32(unix.R_OK)
		if entry.IsDir() {
			permission = unix.X_OK
		}
		info, err := entry.Info()
		if err != nil || uint32(info.Mode())&permission != 0 {
			return nil
		}
		if unix.Access(path, permission) == nil {
			paths = append(paths, path)
		}
		if entry.IsDir() {
			return fs.SkipDir
		}
		return nil
	})
	return paths
}

// hostSockets returns the real paths of the Unix sockets that the host's programs
// have bound. Even a read-only folder lets a program connect to one.
func hostSockets() ([]string, error) {
	table, err := os.Open("/proc/self/net/unix")
	if err != nil {
		return nil, err
	}
	defer table.Close()
	var paths []string
	lines := bufio.NewScanner(table)
	for lines.Scan() {
		if _, path, named := strings.Cut(lines.Text(), " /"); named {
			paths = append(paths, "/"+path)
		}
	}
	slices.Sort(paths)
	var sockets []string
	for _, path := range slices.Compact(paths) {
		actual, _ := filepath.EvalSymlinks(path)
		if info, err := os.Stat(actual); err == nil && info.Mode().Type() == fs.ModeSocket {
			sockets = append(sockets, actual)
		}
	}
	return sockets, lines.Err()
}
