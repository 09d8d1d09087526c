package workspace

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

const (
	maxLinks = 40
	maxPath  = 4096
)

// Root is an open root folder. A "name" is a path that Resolve has returned:
// relative, clean, with forward slashes and no links.
type Root struct {
	Tree
	info fs.FileInfo
	// aliases are the root's absolute paths: the real one, then as it was given.
	aliases []string
	secrets secrets
	// sandboxed says that callers run programs which must learn nothing of the other files.
	sandboxed bool
	// approach holds folded names that cannot be moved; see findApproach.
	approach []string
}

// Identity tells a file from all others that exist at the same time. It is zero
// where the system does not say.
type Identity struct{ device, number uint64 }

// Abs returns the real absolute path of name.
func (r *Root) Abs(name string) string { return filepath.Join(r.Name(), filepath.FromSlash(name)) }

// Resolve turns a caller's path into a name, following every link. The file
// need not exist.
func (r *Root) Resolve(given string) (string, error) { return r.resolve(given, true) }

// ResolveLink is like Resolve, but does not follow the last element.
func (r *Root) ResolveLink(given string) (string, error) { return r.resolve(given, false) }

// resolve follows links itself because os.Root refuses absolute ones that stay
// inside, and because a write must replace a link's target, not the link.
func (r *Root) resolve(given string, followLast bool) (string, error) {
	if len(given) > maxPath || strings.ContainsRune(given, 0) {
		return "", Invalid("path %.200q is over %d bytes long or holds a NUL", given, maxPath)
	}
	if err := r.CheckNoHome(given, "."); err != nil {
		return "", err
	}
	lookup := descent{root: r.Tree}
	defer lookup.reset()
	relative, _ := r.trimRoot(filepath.ToSlash(given))
	name, pending, links := ".", elements(relative), 0
	for len(pending) > 0 {
		element := pending[0]
		pending = pending[1:]
		if element == ".." && name == "." || filepath.VolumeName(element) != "" {
			return "", outside(given)
		}
		next := path.Join(name, element)
		if err := r.checkElement(&lookup, next); err != nil {
			return "", err
		}
		if element == ".." || len(pending) == 0 && !followLast {
			name = next
			continue
		}
		folder, rest := lookup.near(next)
		link, err := folder.Readlink(rest)
		if shortage := resources.Shortage(err); shortage != nil {
			return "", shortage
		}
		if err != nil { // not a link; any other fault shows when the name is used
			name = next
			continue
		}
		if links++; links > maxLinks {
			return "", Explain(given, syscall.ELOOP)
		}
		target := filepath.ToSlash(link)
		if filepath.IsAbs(link) || path.IsAbs(target) {
			var inside bool
			if target, inside = r.trimRoot(target); !inside {
				return "", outside(given)
			}
			name = "."
		}
		pending = append(elements(target), pending...)
	}
	return name, nil
}

// CheckNoHome refuses a path, relative to folder, that a shell would look for in
// a home folder. It would otherwise make a folder called ~ or ~user. One that exists is meant.
func (r *Root) CheckNoHome(given, folder string) error {
	first, _, isFolder := strings.Cut(filepath.ToSlash(given), "/")
	beginsAtAHome := first == "~" || isFolder && strings.HasPrefix(first, "~")
	if !beginsAtAHome {
		return nil
	}
	_, err := r.Lstat(path.Join(folder, first))
	if err == nil {
		return nil
	}
	return cmp.Or[error](resources.Shortage(err),
		Invalid("path %.200q: ~ is not expanded, and paths are relative to the worker's root (for a folder of that name, write ./%.200s)", given, first))
}

// A descent looks names up from an open folder near them. From the root, each step
// along a path would open all the folders above it again.
type descent struct {
	root   Tree
	folder Tree   // nil while that is the root
	prefix string // the folder's name and a slash
}

// near returns a folder, and name relative to it.
func (d *descent) near(name string) (folder Tree, rest string) {
	const maxSteps = 8
	if !strings.HasPrefix(name, d.prefix) {
		d.reset()
	}
	folder, rest = cmp.Or(d.folder, d.root), name[len(d.prefix):]
	if strings.Count(rest, "/") < maxSteps {
		return folder, rest
	}
	nearer, err := folder.openTree(path.Dir(rest))
	if err != nil {
		return folder, rest
	}
	d.reset()
	d.folder, d.prefix = nearer, path.Dir(name)+"/"
	return nearer, path.Base(name)
}

func (d *descent) reset() {
	if d.folder != nil {
		_ = d.folder.Close()
	}
	d.folder, d.prefix = nil, ""
}

func (r *Root) trimRoot(absolute string) (rest string, inside bool) {
	for _, alias := range r.aliases {
		rest, found := strings.CutPrefix(absolute, strings.TrimSuffix(alias, "/"))
		if found && (rest == "" || rest[0] == '/') {
			return rest, true
		}
	}
	return absolute, false
}

func elements(slashed string) []string {
	var list []string
	for element := range strings.SplitSeq(slashed, "/") {
		if element != "" && element != "." {
			list = append(list, element)
		}
	}
	return list
}

// OpenRegular opens a regular file for reading. It never blocks on a pipe or a
// device.
func (r *Root) OpenRegular(name string) (*os.File, fs.FileInfo, error) {
	return r.OpenRegularAs(name, os.O_RDONLY)
}

// OpenRegularAs is OpenRegular with the flags of [os.OpenFile], for a file that exists.
func (r *Root) OpenRegularAs(name string, access int) (*os.File, fs.FileInfo, error) {
	// Opening a device can have effects of its own, so look first.
	if info, err := r.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, nil, NotAFile(name, info)
	}
	return r.openRegular(r.Tree, name, name, access)
}

func (r *Root) openRegular(parent Tree, base, name string, access int) (*os.File, fs.FileInfo, error) {
	file, err := parent.OpenFile(base, access|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, Explain(name, err)
	}
	info, err := file.Stat()
	if err == nil {
		err = r.checkUsable(name, info)
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, Explain(name, err)
	}
	return file, info, nil
}

func (r *Root) checkUsable(name string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return NotAFile(name, info)
	}
	return r.secrets.check(name, info)
}

// OpenFolder opens a folder, for calls that need its descriptor.
func (r *Root) OpenFolder(name string) (*os.File, error) {
	return r.OpenFile(name+"/.", os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// ResolveFolder is like Resolve, for a folder that must exist.
func (r *Root) ResolveFolder(given string) (string, error) {
	name, err := r.Resolve(given)
	if err != nil {
		return "", err
	}
	info, err := r.Stat(name)
	if err != nil {
		return "", Explain(name, err)
	}
	if !info.IsDir() {
		return "", callproto.Errorf(api.CodeNotADirectory, "%q is not a folder", name)
	}
	return name, nil
}

// Skipped collects what a walk had to leave out, up to a bound.
type Skipped struct {
	reasons []string
	more    int
}

// Add records one failure. A file that has just vanished is none.
func (s *Skipped) Add(err error) {
	const maxReasons = 100
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case len(s.reasons) < maxReasons:
		s.reasons = append(s.reasons, err.Error())
	default:
		s.more++
	}
}

// List returns the reasons.
func (s *Skipped) List() []string {
	if s.more > 0 {
		return append(s.reasons, fmt.Sprintf("and %d more", s.more))
	}
	return s.reasons
}
