// Package version says which build of alknet is running.
package version

import (
	"runtime/debug"
	"strings"
)

// release is set by the linker:
//
//	-ldflags "-X github.com/alknet-go/alknet/internal/program/version.release=v1.2.3"
var release string

const module = "github.com/alknet-go/alknet"

// String returns the linker's version, else what the Go toolchain recorded: a
// module version or a commit. With neither it returns "devel".
func String() string {
	info, _ := debug.ReadBuildInfo()
	return describe(release, info)
}

func describe(release string, info *debug.BuildInfo) string {
	if release != "" {
		return release
	}
	if info == nil {
		return "devel"
	}
	// In a program that embeds a head, the main module's version is not ours.
	if info.Main.Path != module {
		for _, dependency := range info.Deps {
			if dependency.Path == module && dependency.Replace == nil {
				return dependency.Version
			}
		}
		return "devel"
	}
	if strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	commit, dirty := "", ""
	for _, setting := range info.Settings {
		switch {
		case setting.Key == "vcs.revision":
			commit = "-" + setting.Value[:min(12, len(setting.Value))]
		case setting.Key == "vcs.modified" && setting.Value == "true":
			dirty = "+dirty"
		}
	}
	return "devel" + commit + dirty
}
