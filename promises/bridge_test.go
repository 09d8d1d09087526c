//go:build unix && interop

package promises_test

import (
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// The bridge takes too long to compile for `make test`, so `make interop` runs this.
func TestTheBridgesCommandsAndFlagsKeepWorking(t *testing.T) {
	const program = "alknet-bridge"
	eachRelease(t, func(t *testing.T, released version) {
		bridgeOf := func(v version) version {
			path, err := goBuild(filepath.Join(v.tree, "bridge"), "./cmd/"+program, filepath.Join(v.name, program))
			testkit.Must(t, err)
			v.programs = map[string]string{program: path}
			return v
		}
		checkFlags(t, program, bridgeOf(released), bridgeOf(today(t)))
	})
}
