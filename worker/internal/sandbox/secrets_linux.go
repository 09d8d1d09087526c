package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// shownSecrets returns the real paths of the secrets that need a cover now, in order.
func (l *layout) shownSecrets() ([]string, error) {
	var shown []string
	for _, secret := range l.secrets {
		w, err := follow(secret)
		if isAbsent(err) || err == nil && !l.shows(w.real) {
			continue
		}
		if errors.Is(err, fs.ErrPermission) {
			// A command can open a folder of its own again, however it was left.
			if _, found := l.writableAbove(w.entries); !found {
				continue
			}
		}
		if err != nil {
			return nil, fmt.Errorf("the secret %q cannot be found, and so not hidden: %w", secret, err)
		}
		if _, found := l.writableAbove(w.links); found {
			return nil, fmt.Errorf("the secret %q leads through a link that a command could replace: name %q itself", secret, w.real)
		}
		shown = append(shown, w.real)
	}
	slices.Sort(shown)
	return slices.Compact(shown), nil
}

func isAbsent(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) }

// covers returns the mounts that hide secrets and the host's sockets.
func (l *layout) covers(secrets []string) ([]mount, error) {
	sockets, err := hostSockets()
	if err != nil {
		return nil, err
	}
	// A socket that a flag names itself is meant.
	sockets = slices.DeleteFunc(sockets, func(socket string) bool {
		return !l.shows(socket) || slices.ContainsFunc(l.mounts, func(m mount) bool { return m.path == socket })
	})
	var covers []mount
	add := func(m mount) {
		if !slices.Contains(covers, m) {
			covers = append(covers, m)
		}
	}
	for _, path := range slices.Concat(secrets, sockets) {
		if slices.ContainsFunc(secrets, func(secret string) bool { return below(path, secret) }) {
			continue
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			add(mount{kind: empty, path: path})
		} else {
			add(mount{readOnly, path, os.DevNull}) // a device cannot be opened there
		}
		// A mount cannot be renamed. A command could otherwise move a secret's folder
		// away, and read the secret in the next sandbox.
		for folder := filepath.Dir(path); l.isReplaceable(folder); folder = filepath.Dir(folder) {
			add(mount{writable, folder, folder})
		}
	}
	return covers, nil
}

func (l *layout) isReplaceable(entry string) bool {
	_, found := l.writableAbove([]string{entry})
	return found
}

// A basis is the files that a sandbox was built on: its root and its covered secrets.
// A mount belongs to a file and not to its name, so one that is saved anew has none.
type basis struct {
	layout  *layout
	secrets []string
	// files are held open, so that no new file is given the number of one.
	files []*os.File
}

func (l *layout) newBasis() (*basis, error) {
	secrets, err := l.shownSecrets()
	if err != nil {
		return nil, err
	}
	b := &basis{layout: l, secrets: secrets}
	for _, path := range append([]string{l.root}, secrets...) {
		file, err := os.OpenFile(path, unix.O_PATH, 0)
		if err != nil {
			b.close()
			return nil, err
		}
		b.files = append(b.files, file)
	}
	return b, nil
}

// check says why the sandbox no longer shows and hides what it should.
func (b *basis) check(root string) error {
	secrets, err := b.layout.shownSecrets()
	if err != nil {
		return err
	}
	if !slices.Equal(secrets, b.secrets) {
		return errors.New("a secret has been made or removed")
	}
	for i, path := range append([]string{root}, secrets...) {
		before, _ := b.files[i].Stat()
		now, err := os.Stat(path)
		if err != nil || !os.SameFile(before, now) {
			return fmt.Errorf("%q has been replaced", path)
		}
	}
	return nil
}

func (b *basis) close() { closeAll(b.files) }
