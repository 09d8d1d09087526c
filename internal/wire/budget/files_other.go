//go:build !unix

package budget

// openFileLimit stands in where the system sets no limit on handles.
func openFileLimit() int { return 1 << 16 }
