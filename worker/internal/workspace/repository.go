package workspace

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/alknet-go/alknet/worker/internal/resources"
)

// A ruleReader finds the ignore rules that git keeps outside a work tree's folders,
// or above the root. It is all that reads outside the root, and nothing that it
// reads is shown to a caller.
type ruleReader struct {
	root     *Root
	size     int   // of the rules that it has loaded
	shortage error // the first one that kept it from reading a file
}

// read returns a file's text, or "" if it cannot be read or is a secret. outside
// says that the file is not under the root, so no caller can have written it.
func (r *ruleReader) read(absolute string, mayLeaveRoot bool) (text string, outside bool) {
	actual, _, err := r.find(absolute)
	if err != nil {
		return "", false
	}
	var file *os.File
	rest, inside := r.root.trimRoot(filepath.ToSlash(actual))
	switch {
	case inside:
		file, _, err = r.root.OpenRegular(strings.TrimPrefix(rest, "/"))
	case mayLeaveRoot && r.isPlainFile(actual):
		file, err = os.OpenFile(actual, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	default:
		return "", false
	}
	if err == nil {
		text, err = readRuleFile(file)
	}
	r.shortage = cmp.Or(r.shortage, resources.Shortage(err))
	return text, !inside
}

// find follows a path's links. Beside a sandbox it never leaves the root, since a
// command must not even learn which files exist there.
func (r *ruleReader) find(absolute string) (actual string, info fs.FileInfo, err error) {
	if !r.root.sandboxed {
		actual, err = filepath.EvalSymlinks(absolute)
		if err == nil {
			info, err = os.Stat(actual)
		}
		return actual, info, err
	}
	if _, inside := r.root.trimRoot(absolute); !inside {
		return "", nil, fs.ErrNotExist
	}
	name, err := r.root.Resolve(absolute)
	if err == nil {
		info, err = r.root.Stat(name)
	}
	return r.root.Abs(name), info, err
}

func (r *ruleReader) isPlainFile(absolute string) bool {
	info, err := os.Stat(absolute)
	return err == nil && info.Mode().IsRegular() && !r.root.secrets.holds(info)
}

// pointer follows a file that holds a prefix and the path of a folder.
func (r *ruleReader) pointer(file, prefix string) (folder string, found bool) {
	text, _ := r.read(file, true)
	target, found := strings.CutPrefix(strings.TrimRight(text, "\r\n"), prefix)
	if !found || target == "" {
		return "", false
	}
	folder, _, err := r.find(relativeTo(filepath.Dir(file), target))
	return folder, err == nil
}

// relativeTo does not clean the path, since .. after a link leads elsewhere.
func relativeTo(folder, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return folder + string(filepath.Separator) + name
}

// repository returns the rules that hold in all of the work tree at top, if that is
// one. They apply below the folder called name.
func (r *ruleReader) repository(top, name string) (rules ignores, found bool) {
	gitFolder := filepath.Join(top, ".git")
	_, info, err := r.find(gitFolder)
	if err != nil {
		return rules, false
	}
	if !info.IsDir() { // a submodule, a linked work tree or a separate git folder
		gitFolder, found = r.pointer(gitFolder, "gitdir: ")
		if !found {
			return rules, false
		}
	}
	if shared, isLinked := r.pointer(filepath.Join(gitFolder, "commondir"), ""); isLinked {
		gitFolder = shared
	}
	settings := r.gitSettings(gitFolder)
	rules.matcher.Fold = settings.ignoreCase

	// Which names a file's lines match tells something of the file. So settings that a
	// caller could have written cannot name one outside the root.
	global, _ := r.read(relativeTo(top, settings.excludesFile), settings.excludesFileIsTrusted)
	r.size += rules.add(global, name)
	exclude := filepath.Join(gitFolder, "info", "exclude")
	local, _ := r.read(exclude, !r.leadsOutByLink(exclude))
	r.size += rules.add(local, name)
	return rules, true
}

// leadsOutByLink reports whether a path under the root may stand for any other file.
func (r *ruleReader) leadsOutByLink(absolute string) bool {
	_, inside := r.root.trimRoot(filepath.ToSlash(absolute))
	info, err := os.Lstat(absolute)
	return inside && err == nil && !info.Mode().IsRegular()
}

// aboveRoot returns the rules that reach into the root from a repository around it.
// A root that those rules leave out is no part of that repository, and gets none.
func (r *ruleReader) aboveRoot() ignores {
	var way []string // from the top of the repository down to the root
	var rules ignores
	folder := r.root.Name()
	for found := false; !found; {
		if folder == filepath.Dir(folder) {
			return ignores{}
		}
		way = append([]string{filepath.Base(folder)}, way...)
		folder = filepath.Dir(folder)
		rules, found = r.repository(folder, ".")
	}
	for _, element := range way {
		for _, base := range ignoreNames {
			if info, err := os.Lstat(filepath.Join(folder, base)); err == nil && info.Mode().IsRegular() {
				text, _ := r.read(filepath.Join(folder, base), true)
				r.size += rules.add(text, ".")
			}
		}
		if element == ".git" || rules.holds(element, true) {
			return ignores{}
		}
		for file := rules.strongest; file != nil; file = file.weaker {
			file.above += element + "/"
		}
		folder = filepath.Join(folder, element)
	}
	return rules
}
