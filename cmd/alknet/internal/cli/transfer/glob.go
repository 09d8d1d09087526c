package transfer

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// expand does for a node's path what the shell has done for a local one, in its
// last segment only. A file that has the very name comes first.
func (c *Copier) expand(ctx context.Context, source Location) ([]Location, error) {
	parent, pattern := path.Split(source.Path)
	if source.Node == "" || !strings.ContainsAny(pattern, "*?[") {
		return []Location{source}, nil
	}
	if named, err := c.typeOf(ctx, source); err != nil || named != "" {
		return []Location{source}, err
	}
	folder := Location{source.Node, parent}
	found, err := call[api.Entry](ctx, c.node(source), api.OpStat, api.StatInput{Path: cmp.Or(parent, ".")})
	if err != nil {
		return nil, err
	}
	entries, skipped, err := c.node(source).list(ctx, found, false)
	if err != nil {
		return nil, err
	}
	for _, reason := range skipped {
		c.skip(fmt.Errorf("cannot copy all of %s: %s", source, reason))
	}
	var matches []Location
	for _, entry := range entries {
		hidden := strings.HasPrefix(entry.Path, ".") && !strings.HasPrefix(pattern, ".")
		// A pattern that is malformed matches nothing, as in a shell.
		if matched, _ := path.Match(strings.ReplaceAll(pattern, "[!", "[^"), entry.Path); matched && !hidden && archive.IsName(entry.Path) {
			matches = append(matches, folder.join(entry.Path))
		}
	}
	if len(matches) == 0 {
		return nil, callproto.Errorf(api.CodeFileNotFound, "nothing matches %s", source)
	}
	return matches, nil
}
