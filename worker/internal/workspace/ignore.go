package workspace

import (
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/worker/internal/resources"

	"github.com/alknet-go/alknet/internal/wire/glob"
)

// maxRuleFile is how much is read of a file of rules or of git's settings.
const maxRuleFile = 1 << 20

// ignoreNames are the files of rules that a folder may have, the weaker first.
var ignoreNames = []string{".gitignore", ".ignore"}

// ignores is what a folder leaves out. Its zero value leaves out nothing.
type ignores struct {
	strongest *ignoreFile
	matcher   glob.Matcher
}

// ignoreFile is the rules of one file, linked to those that it overrides.
type ignoreFile struct {
	weaker *ignoreFile
	folder string // that the rules apply below; the root for a file above it
	above  string // for a file above the root, the way from there to the root, and a slash
	rules  []ignoreRule
}

type ignoreRule struct {
	pattern                         string
	negated, wholePath, foldersOnly bool
}

// ruleSize is what an ignoreRule takes beside its text.
const ruleSize = 24

func (i ignores) holds(name string, isFolder bool) bool {
	base := path.Base(name)
	for file := i.strongest; file != nil; file = file.weaker {
		relative := file.above + Below(file.folder, name)
		for _, rule := range slices.Backward(file.rules) {
			subject := base
			if rule.wholePath {
				subject = relative
			}
			if (isFolder || !rule.foldersOnly) && i.matcher.Matches(rule.pattern, subject) {
				return !rule.negated
			}
		}
	}
	return false
}

// add puts a file's rules above all others, and returns the memory that they take.
func (i *ignores) add(text, folder string) (size int) {
	file := &ignoreFile{weaker: i.strongest, folder: folder}
	for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
		if rule := parseRule(line); rule.pattern != "" {
			file.rules = append(file.rules, rule)
		}
	}
	if len(file.rules) == 0 {
		return 0
	}
	i.strongest = file
	return len(text) + ruleSize*cap(file.rules)
}

// parseRule returns an empty pattern for a line that is no rule.
func parseRule(line string) (rule ignoreRule) {
	line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
	line, _, _ = strings.Cut(line, "\x00")
	if strings.HasPrefix(line, "#") {
		return rule
	}
	trimmed := strings.TrimRight(line, " ")
	if backslashes := len(trimmed) - len(strings.TrimRight(trimmed, `\`)); backslashes%2 == 1 && trimmed != line {
		trimmed += " "
	}
	rule.pattern, rule.negated = strings.CutPrefix(trimmed, "!")
	rule.pattern, rule.foldersOnly = strings.CutSuffix(rule.pattern, "/")
	rule.wholePath = strings.Contains(rule.pattern, "/")
	rule.pattern = strings.TrimPrefix(rule.pattern, "/")
	return rule
}

// loadIgnores adds the folder's own rules to those that it inherits. As git does,
// it passes over links and files that it may not read. It fails only if the worker
// is short of something, since it would then show what should be left out.
func (f *Folder) loadIgnores() error {
	_, err := f.handle.Lstat(".git")
	if err == nil {
		reader := ruleReader{root: f.root}
		if own, isRepository := reader.repository(f.root.Abs(f.Name), f.Name); isRepository {
			f.ignores = own // another repository's rules do not reach into this one
		}
		f.RulesSize += reader.size
		err = reader.shortage
	}
	if shortage := resources.Shortage(err); shortage != nil {
		return shortage
	}
	for _, base := range ignoreNames {
		text, err := f.readIgnoreFile(base)
		if shortage := resources.Shortage(err); shortage != nil {
			return shortage
		}
		f.RulesSize += f.ignores.add(text, f.Name)
	}
	return nil
}

func (f *Folder) readIgnoreFile(base string) (string, error) {
	if info, err := f.handle.Lstat(base); err != nil || !info.Mode().IsRegular() {
		return "", err
	}
	file, _, err := f.Open(base)
	if err != nil {
		return "", err
	}
	return readRuleFile(file)
}

// readRuleFile reads whole lines, and closes the file.
func readRuleFile(file *os.File) (string, error) {
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxRuleFile))
	text := string(data)
	if len(text) == maxRuleFile {
		text = text[:strings.LastIndexByte(text, '\n')+1]
	}
	return text, err
}

// Below returns name relative to folder, which holds it.
func Below(folder, name string) string {
	if folder == "." {
		return name
	}
	return name[len(folder)+1:]
}
