package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	protocol "github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/router"
)

// maxSeenSize is room for 100,000 nodes that each claim all that they may.
const maxSeenSize = 256 << 20

// seenFile is last_seen.json. It allows no call, and may be deleted.
type seenFile struct {
	Version int        `json:"version"`
	Nodes   []seenNode `json:"nodes"`
	// Guards has each text once, by a number, since a fleet's are long and mostly the same.
	Guards map[int]string `json:"guards"`
}

type seenNode struct {
	router.ExpectedNode
	GuardsNumber int `json:"guards_number"`
}

func (d Dir) seenPath() string { return d.path("last_seen.json") }

// RecordSeen notes when each node was last seen, for the head's next run.
func (d Dir) RecordSeen(nodes []router.ExpectedNode) error {
	file, numbers := seenFile{Version: formatVersion, Guards: map[int]string{}}, map[string]int{}
	for _, node := range nodes {
		number, known := numbers[node.Guards]
		if !known {
			number = len(numbers)
			numbers[node.Guards], file.Guards[number] = number, node.Guards
		}
		node.Guards = ""
		file.Nodes = append(file.Nodes, seenNode{node, number})
	}
	data, err := json.Marshal(file)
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
	var nodes []router.ExpectedNode
	for _, node := range file.Nodes {
		if protocol.CheckClaims(node.Claims) == nil {
			node.Guards = file.Guards[node.GuardsNumber]
			nodes = append(nodes, node.ExpectedNode)
		}
	}
	return nodes, nil
}
