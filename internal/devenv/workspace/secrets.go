package workspace

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/devenv/api"
)

// secrets are files and folders that callers may not use. They are known by
// name, which outlasts a file that is saved anew, and by identity, which holds
// under any other name.
type secrets struct {
	names []string // in lower case, as some file systems ignore it
	infos []fs.FileInfo
}

func (r *Root) findSecrets(paths []string) (found secrets) {
	for _, given := range paths {
		if given == "" {
			continue
		}
		if info, err := os.Stat(given); err == nil {
			found.infos = append(found.infos, info)
		}
		absolute, _ := filepath.Abs(given)
		for _, spelling := range spellings(absolute) {
			if rest, inside := r.trimRoot(filepath.ToSlash(spelling)); inside {
				found.names = append(found.names, strings.ToLower(strings.Join(elements(rest), "/")))
			}
		}
	}
	return found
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
	for _, secret := range s.infos {
		// A removed file's number is soon used again, but not with its time.
		if info != nil && os.SameFile(secret, info) && (info.IsDir() || secret.ModTime().Equal(info.ModTime())) {
			return keptSecret(name)
		}
	}
	return nil
}

// checkElement is check for a step along a path.
func (r *Root) checkElement(name string) error {
	var info fs.FileInfo
	if len(r.secrets.names) > 0 {
		info, _ = r.Lstat(name)
	}
	return r.secrets.check(name, info)
}

// CheckMovable refuses a folder that holds a secret, or is in a secret's way.
func (r *Root) CheckMovable(name string) error {
	for _, secret := range r.secrets.names {
		if within(secret, strings.ToLower(name)) {
			return keptSecret(name)
		}
	}
	return nil
}

func keptSecret(name string) error {
	return callproto.Errorf(api.CodePermissionDenied, "%q is or holds a secret: a credential, the worker's --ops file, or what its --secret names", name)
}
