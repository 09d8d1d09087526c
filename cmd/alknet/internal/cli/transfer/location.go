package transfer

import (
	"path"
	"path/filepath"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
)

// Location is a path on a node, or on this machine if Node is empty.
type Location struct {
	Node string
	// Path has forward slashes.
	Path string
}

// ParseLocation reads NODE:PATH. Anything else is local, ./a:b and C:\a included.
func ParseLocation(text string) Location {
	node, rest, found := strings.Cut(text, ":")
	if !found || !callproto.ValidNode(node) || filepath.VolumeName(text) != "" {
		return Location{Path: filepath.ToSlash(text)}
	}
	return Location{node, rest}
}

// ParseNodeGlob reads GLOB:PATH, as a location whose Node is the glob.
func ParseNodeGlob(text string) (location Location, ok bool) {
	glob, rest, found := strings.Cut(text, ":")
	return Location{glob, rest}, found && discovery.IsGlob(glob) && !strings.ContainsAny(glob, `/\.`)
}

func (l Location) String() string {
	if l.Node == "" {
		return filepath.FromSlash(l.Path)
	}
	return l.Node + ":" + l.Path
}

// name is what the location is called inside a destination folder: "." for
// FOLDER/. and for a root, whose content goes in directly.
func (l Location) name() string {
	if name := path.Base(l.Path); name != "/" && name != ".." {
		return name
	}
	return "."
}

// join leaves ".." alone: after a link it does not undo the step before it.
func (l Location) join(name string) Location {
	switch {
	case name == ".":
	case l.Path == "" || strings.HasSuffix(l.Path, "/"):
		l.Path += name
	default:
		l.Path += "/" + name
	}
	return l
}
