package share

import (
	"bytes"
	"maps"
	"slices"
)

// version is one state of one identity. The zero version is a name never heard of.
type version struct {
	// Clock counts the changes that each head process has made to the identity. It
	// tells a later version from a rival one without trusting any time of day, or
	// JetStream's numbers, which start again if its data is lost.
	Clock map[string]uint64 `json:"clock"`
	// File is nil once the identity is revoked.
	File []byte `json:"file"`
	// Receipts are the enrolments that have ever had this name. They outlast a
	// revocation, so that no head gives a URL its use back.
	Receipts []string `json:"receipts,omitempty"`
}

// next returns the version after v in which a head has made the file so.
func (v version) next(head string, file []byte, receipts ...string) version {
	clock := map[string]uint64{}
	maps.Copy(clock, v.Clock)
	clock[head]++
	return version{Clock: clock, File: file, Receipts: union(v.Receipts, receipts)}
}

// includes reports whether v was made in the knowledge of other.
func (v version) includes(other version) bool {
	for head, count := range other.Clock {
		if v.Clock[head] < count {
			return false
		}
	}
	return true
}

// merge returns what follows from a head's version and the cluster's. Of two
// rivals neither wins, since either might give back what the other took away: a
// revocation holds, and two different files become one that is broken.
func merge(mine, theirs version) (merged version, conflict bool) {
	switch {
	case theirs.includes(mine):
		return theirs, false
	case mine.includes(theirs):
		return mine, false
	}
	merged = version{Clock: maps.Clone(mine.Clock), Receipts: union(mine.Receipts, theirs.Receipts)}
	for head, count := range theirs.Clock {
		merged.Clock[head] = max(merged.Clock[head], count)
	}
	switch {
	case sameFile(mine.File, theirs.File):
		merged.File = mine.File
		return merged, false
	case mine.File != nil && theirs.File != nil:
		merged.File = sideBySide(mine.File, theirs.File)
	}
	return merged, true
}

// sideBySide is the same whichever head makes it. Its first line is not TOML.
func sideBySide(a, b []byte) []byte {
	if bytes.Compare(a, b) > 0 {
		a, b = b, a
	}
	return slices.Concat(
		[]byte("<<<<<<< Two heads changed this identity at once. Keep what is right, and delete the three marker lines.\n"),
		a, []byte("\n=======\n"), b, []byte("\n>>>>>>>\n"))
}

// sameFile tells an empty file from none.
func sameFile(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

func union(a, b []string) []string {
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}
