package workspace

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// secrets are files and folders that callers may not use. They are known by
// name, which outlasts a file that is saved anew, and by identity, which holds
// under any other name.
type secrets struct {
	names []string // in lower case, as some file systems ignore it
	files []secretFile
}

type secretFile struct {
	info fs.FileInfo
	// pin holds a folder open, so that its number is not given to a new one.
	pin *os.File
}

// findSecrets takes absolute paths.
func (r *Root) findSecrets(paths []string) (found secrets) {
	for _, absolute := range paths {
		if info, err := os.Stat(absolute); err == nil {
			file := secretFile{info: info}
			if info.IsDir() && runtime.GOOS != "windows" { // where an open folder cannot be renamed
				file.pin, _ = os.Open(absolute)
			}
			found.files = append(found.files, file)
		}
		for _, spelling := range spellings(absolute) {
			if name, inside := r.foldedName(spelling); inside {
				found.names = append(found.names, name)
			}
		}
	}
	return found
}

// foldedName returns an absolute path's name in lower case, with "" for the root.
func (r *Root) foldedName(absolute string) (name string, inside bool) {
	rest, inside := r.trimRoot(filepath.ToSlash(absolute))
	return strings.ToLower(strings.Join(elements(rest), "/")), inside
}

// inherit keeps hidden what was hidden in the folder that had the root's name
// before: the same names in the new one, and the old files should they be moved in.
func (s *secrets) inherit(earlier secrets) {
	const maxInherited = 64
	s.names = slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.names, earlier.names))))
	limit := len(s.files) + maxInherited
	for _, file := range earlier.files {
		if len(s.files) < limit && !s.holds(file.info) {
			s.files = append(s.files, file)
		}
	}
}

func (s secrets) holds(info fs.FileInfo) bool {
	return slices.ContainsFunc(s.files, func(secret secretFile) bool {
		// A removed file's number is soon used again, but not with its time.
		return os.SameFile(secret.info, info) && (info.IsDir() || secret.info.ModTime().Equal(info.ModTime()))
	})
}

// spellings returns a path with its links followed up to each of its elements.
// Whoever could replace a link on the way to a secret could replace the secret.
func spellings(absolute string) []string {
	var list []string
	for start, rest := absolute, ""; start != filepath.Dir(start); start, rest = filepath.Dir(start), filepath.Join(filepath.Base(start), rest) {
		list = append(list, filepath.Join(realPath(start), rest))
	}
	return slices.Compact(append(list, absolute))
}

// realPath follows the links in as much of a path as exists.
func realPath(absolute string) string {
	if actual, err := filepath.EvalSymlinks(absolute); err == nil {
		return actual
	}
	if parent := filepath.Dir(absolute); parent != absolute {
		return filepath.Join(realPath(parent), filepath.Base(absolute))
	}
	return absolute
}

func within(name, folder string) bool {
	rest, found := strings.CutPrefix(name, folder)
	return found && (folder == "" || rest == "" || rest[0] == '/')
}

// check refuses a name that is a secret or lies in one. info may be nil.
func (s secrets) check(name string, info fs.FileInfo) error {
	for _, secret := range s.names {
		if within(strings.ToLower(name), secret) {
			return keptSecret(name)
		}
	}
	if info != nil && s.holds(info) {
		return keptSecret(name)
	}
	return nil
}

// CheckSecret refuses a file that is a secret, by its name or by what info says.
func (r *Root) CheckSecret(name string, info fs.FileInfo) error {
	return cmp.Or(r.checkSpelling(name), r.secrets.check(name, info))
}

// checkElement is check for a step along a path.
func (r *Root) checkElement(lookup *descent, name string) error {
	if err := r.checkSpelling(name); err != nil {
		return err
	}
	if len(r.secrets.names) == 0 {
		return nil
	}
	folder, rest := lookup.near(name)
	info, err := folder.Lstat(rest)
	return cmp.Or(resources.Shortage(err), r.secrets.check(name, info))
}

// CheckMovable refuses a folder that holds a secret, and whatever is on the way
// to a secret or to the root.
func (r *Root) CheckMovable(name string) error {
	if slices.Contains(r.approach, strings.ToLower(name)) {
		return callproto.Errorf(api.CodePermissionDenied, "the worker's --root leads through %q, so it cannot be moved or replaced", name)
	}
	for _, secret := range r.secrets.names {
		if within(secret, strings.ToLower(name)) {
			return keptSecret(name)
		}
	}
	return nil
}

func keptSecret(name string) error {
	return callproto.Errorf(api.CodePermissionDenied, "%q is or holds a secret: a credential, the worker's --ops file or recordings, or what its --secret names", name)
}
