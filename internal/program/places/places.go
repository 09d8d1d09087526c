// Package places says where the programs keep what more than one of them must find.
package places

import (
	"fmt"
	"os"
	"path/filepath"
)

// HeadState is the head's default state folder: ALKNET_STATE, or else a folder
// under the user's config folder. A worker needs it in order to hide it.
func HeadState() (string, error) {
	if dir := os.Getenv("ALKNET_STATE"); dir != "" {
		return dir, nil
	}
	config, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("there is no default state folder (%w): pass --state DIR", err)
	}
	return filepath.Join(config, "alknet", "head"), nil
}
