//go:build unix && !linux && !darwin

package process

// setModes knows no settings here, so a terminal keeps the system's.
func setModes(int, map[string]int) error { return nil }
