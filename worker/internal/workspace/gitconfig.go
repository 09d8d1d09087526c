package workspace

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// maxConfigFiles bounds the files that settings include, which may form a circle.
const maxConfigFiles = 16

// gitSettings are those that bear on what git ignores.
type gitSettings struct {
	ignoreCase   bool
	excludesFile string
	// excludesFileIsTrusted says that no caller can have chosen excludesFile.
	excludesFileIsTrusted bool
	filesRead             int
}

// gitSettings reads the system's, the user's and the repository's settings.
func (r *ruleReader) gitSettings(gitFolder string) gitSettings {
	var settings gitSettings
	files := []string{"/etc/gitconfig"}
	if home, err := os.UserHomeDir(); err == nil {
		folder := filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(home, ".config")), "git")
		settings.excludesFile, settings.excludesFileIsTrusted = filepath.Join(folder, "ignore"), true
		files = append(files, filepath.Join(folder, "config"), filepath.Join(home, ".gitconfig"))
	}
	for _, file := range append(files, filepath.Join(gitFolder, "config")) {
		r.readSettings(file, &settings)
	}
	return settings
}

func (r *ruleReader) readSettings(file string, settings *gitSettings) {
	text, outside := r.read(file, true)
	settings.filesRead++
	section := ""
	for line := range strings.Lines(strings.ToValidUTF8(strings.TrimPrefix(text, "\uFEFF"), "")) {
		line = strings.TrimSpace(line)
		if header, opensSection := strings.CutPrefix(line, "["); opensSection {
			section, line, _ = strings.Cut(header, "]")
		}
		key, value, hasValue := strings.Cut(line, "=")
		switch strings.ToLower(section + "." + settingValue(key)) {
		case "core.ignorecase":
			settings.ignoreCase = !hasValue || slices.Contains([]string{"true", "yes", "on", "1"}, strings.ToLower(settingValue(value)))
		case "core.excludesfile":
			settings.excludesFile, settings.excludesFileIsTrusted = expandHome(settingValue(value)), outside
		case "include.path":
			if settings.filesRead < maxConfigFiles {
				r.readSettings(relativeTo(filepath.Dir(file), expandHome(settingValue(value))), settings)
			}
		}
	}
}

// settingValue takes away quotes, backslashes and a comment.
func settingValue(written string) string {
	var value []byte
	quoted := false
	for i := 0; i < len(written); i++ {
		switch c := written[i]; {
		case c == '\\' && i+1 < len(written):
			i++
			value = append(value, written[i])
		case c == '"':
			quoted = !quoted
		case !quoted && (c == '#' || c == ';'):
			i = len(written)
		default:
			value = append(value, c)
		}
	}
	return strings.TrimSpace(string(value))
}

func expandHome(name string) string {
	home, err := os.UserHomeDir()
	if rest, inHome := strings.CutPrefix(name, "~/"); inHome && err == nil {
		return filepath.Join(home, rest)
	}
	return name
}
