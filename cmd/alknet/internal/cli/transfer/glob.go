package transfer

import (
	"context"
	"path"
	"path/filepath"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// expand does for a node's path what the shell has done for a local one, in its
// last segment only. A file that has the very name comes first.
func (c *Copier) expand(ctx context.Context, source Location) ([]Location, error) {
	parent, pattern := path.Split(source.Path)
	if source.Node == "" || !strings.ContainsAny(pattern, "*?[") {
		return []Location{source}, nil
	}
	if named, err := c.open(source).stat(ctx, "."); err != nil || named.Type != "" {
		return []Location{source}, err
	}
	folder := Location{source.Node, parent}
	entries, err := newRemoteTree(c.Client, folder).entries(ctx, false, c.skip)
	if err != nil {
		return nil, err
	}
	var matches []Location
	for _, entry := range entries {
		hidden := strings.HasPrefix(entry.Path, ".") && !strings.HasPrefix(pattern, ".")
		// A pattern that is malformed matches nothing, as in a shell.
		if matched, _ := path.Match(strings.ReplaceAll(pattern, "[!", "[^"), entry.Path); matched && !hidden && isName(entry.Path) {
			matches = append(matches, folder.join(entry.Path))
		}
	}
	if len(matches) == 0 {
		return nil, callproto.Errorf(api.CodeFileNotFound, "nothing matches %s", source)
	}
	return matches, nil
}

// isName reports whether a name that a node listed stays directly inside a local folder.
func isName(name string) bool {
	return name != "." && filepath.IsLocal(name) && filepath.Base(name) == name
}
