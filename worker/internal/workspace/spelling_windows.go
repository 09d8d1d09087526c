package workspace

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// shortName matches all that could be a short name, such as PROGRA~1 or INDEX~1.HTM.
var shortName = regexp.MustCompile(`^[^.]{0,7}~[^.]{1,7}(\.[^.]{1,3})?$`)

// checkSpelling refuses a name that Windows takes for another one, since a secret is
// known by its name. Windows drops a final dot or space, and gives long names a short twin.
func (r *Root) checkSpelling(name string) error {
	base := path.Base(name)
	if name != "." && strings.TrimRight(base, ". ") != base {
		return Invalid("%q: on Windows a name cannot end with a dot or a space", name)
	}
	if !shortName.MatchString(base) {
		return nil
	}
	if _, err := r.Lstat(name); err != nil {
		return nil // it stands for nothing; any other fault shows when the name is used
	}
	// A folder lists only the full names.
	folder, err := r.OpenFolder(path.Dir(name))
	if err != nil {
		return Explain(name, err)
	}
	defer folder.Close()
	listed, err := folder.Readdirnames(0)
	if err != nil {
		return Explain(name, err)
	}
	if !slices.ContainsFunc(listed, func(full string) bool { return strings.EqualFold(full, base) }) {
		return Invalid("%q is the short form of another name: use the full one, which /fs/list shows", name)
	}
	return nil
}
