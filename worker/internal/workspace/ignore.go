package workspace

import (
	"io"
	"slices"
	"strings"
)

const maxIgnoreFile = 1 << 20

// ignoreFile is the rules of one file, linked to those that it overrides.
type ignoreFile struct {
	weaker *ignoreFile
	folder string
	rules  []ignoreRule
}

type ignoreRule struct {
	glob    *Glob
	negated bool
}

func (f *ignoreFile) ignores(name string, isFolder bool) bool {
	for ; f != nil; f = f.weaker {
		relative := Below(f.folder, name)
		for _, rule := range slices.Backward(f.rules) {
			if rule.glob.Match(relative, isFolder) {
				return !rule.negated
			}
		}
	}
	return false
}

// loadIgnores adds the folder's own rules to those that it inherits.
func (f *Folder) loadIgnores() {
	if _, err := f.handle.Lstat(".git"); err == nil {
		f.ignores = nil // another repository's rules do not reach into this one
		f.loadIgnoreFile(".git/info/exclude")
	}
	f.loadIgnoreFile(".gitignore")
	f.loadIgnoreFile(".ignore")
}

// loadIgnoreFile passes over unreadable files and bad lines, as git does.
func (f *Folder) loadIgnoreFile(base string) {
	if info, err := f.handle.Lstat(base); err != nil || !info.Mode().IsRegular() {
		return
	}
	file, _, err := f.Open(base)
	if err != nil {
		return
	}
	defer file.Close()
	data, _ := io.ReadAll(io.LimitReader(file, maxIgnoreFile))
	loaded := &ignoreFile{weaker: f.ignores, folder: f.Name}
	for line := range strings.Lines(strings.TrimPrefix(string(data), "\uFEFF")) {
		line = strings.TrimRight(line, "\r\n")
		trimmed := strings.TrimRight(line, " ")
		if strings.HasSuffix(trimmed, `\`) && trimmed != line {
			trimmed += " "
		}
		if trimmed == "" || trimmed[0] == '#' {
			continue
		}
		pattern, negated := strings.CutPrefix(trimmed, "!")
		if glob, err := compileGlob(pattern, false); err == nil {
			loaded.rules = append(loaded.rules, ignoreRule{glob, negated})
		}
	}
	f.ignores = loaded
}

// Below returns name relative to folder, which holds it.
func Below(folder, name string) string {
	if folder == "." {
		return name
	}
	return name[len(folder)+1:]
}
