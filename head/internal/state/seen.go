package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	protocol "github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/router"
)

// maxSeenSize is room for 100,000 nodes that each claim all that they may.
const maxSeenSize = 256 << 20

// seenFile is last_seen.json. It grants nothing, and may be deleted.
type seenFile struct {
	Version int                   `json:"version"`
	Nodes   []router.ExpectedNode `json:"nodes"`
}

func (d Dir) seenPath() string { return d.path("last_seen.json") }

// RecordSeen notes when each node was last seen, for the head's next run.
func (d Dir) RecordSeen(nodes []router.ExpectedNode) error {
	data, err := json.Marshal(seenFile{formatVersion, nodes})
	if err != nil {
		return err
	}
	return textfile.Replace(d.seenPath(), append(data, '\n'))
}

// LastSeen returns what RecordSeen noted, or nothing if it never has.
func (d Dir) LastSeen() ([]router.ExpectedNode, error) {
	data, err := readFileUpTo(d.seenPath(), maxSeenSize)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var file seenFile
	if err := json.Unmarshal(data, &file); err != nil {
		return nil, fmt.Errorf("%s: %w", d.seenPath(), err)
	}
	if file.Version != formatVersion {
		return nil, fmt.Errorf("%s has version %d, and this head reads version %d", d.seenPath(), file.Version, formatVersion)
	}
	return slices.DeleteFunc(file.Nodes, func(node router.ExpectedNode) bool { return protocol.CheckClaims(node.Claims) != nil }), nil
}
