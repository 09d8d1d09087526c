package callproto

import "strings"

const maxSegment = 64

// Path names an operation. An empty Node means the node at the other end of
// the connection.
type Path struct {
	Node, Service, Op string
}

// ParsePath normalizes "/node/service/op" or "/service/op". The leading slash
// is optional, and a name with no slash is split at dots.
func ParsePath(name string) (Path, error) {
	separator := "/"
	if !strings.Contains(name, "/") {
		separator = "."
	}
	var path Path
	segments := strings.SplitN(strings.TrimPrefix(name, "/"), separator, 4)
	switch len(segments) {
	case 2:
		path = Path{Service: segments[0], Op: segments[1]}
	case 3:
		path = Path{Node: segments[0], Service: segments[1], Op: segments[2]}
	default:
		return Path{}, Errorf(CodeInvalidInput, "name %.200q is not a path: write /node/service/op", name)
	}
	for i, segment := range segments {
		if !validSegment(segment, i == len(segments)-1) {
			return Path{}, Errorf(CodeInvalidInput,
				"name %.200q has the bad segment %.80q: use 1 to %d letters, digits, _ or -", name, segment, maxSegment)
		}
	}
	return path, nil
}

// ValidNode reports whether name can be a node's name, or a service's.
func ValidNode(name string) bool { return validSegment(name, false) }

func validSegment(segment string, innerDots bool) bool {
	if segment == "" || len(segment) > maxSegment {
		return false
	}
	for i := range len(segment) {
		switch c := segment[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', c == '_', c == '-':
		case c == '.' && innerDots && i > 0 && i < len(segment)-1 && segment[i-1] != '.':
		default:
			return false
		}
	}
	return true
}

// String returns the normal form, with slashes.
func (p Path) String() string {
	if p.Node == "" {
		return "/" + p.Service + "/" + p.Op
	}
	return "/" + p.Node + "/" + p.Service + "/" + p.Op
}
