package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

const versionVariable = "github.com/alknet-go/alknet/internal/program/version.release"

var programs = []struct{ name, source string }{
	{"alknet", "./cmd/alknet"}, {"alknet-head", "./cmd/head"}, {"alknet-worker", "./cmd/worker"},
}

// file is one file of a release, named from the prefix with forward slashes.
type file struct {
	name    string
	mode    fs.FileMode
	content []byte
}

// release is the files for one platform. An archive and an installation hold the same.
type release struct {
	version, system, architecture string
	prefix                        string // where the systemd units look for the binaries
	files                         []file
}

func build(version, platform, prefix string) (*release, error) {
	system, architecture, _ := strings.Cut(platform, "/")
	if system == "" || architecture == "" {
		return nil, fmt.Errorf("%q is not a platform: write SYSTEM/ARCHITECTURE, such as linux/arm64", platform)
	}
	r := &release{version: version, system: system, architecture: architecture, prefix: prefix}
	for _, step := range []func() error{r.addBinaries, r.addCompletions, r.addUnits, r.addManual, r.addNotices} {
		if err := step(); err != nil {
			return nil, fmt.Errorf("%s: %w", platform, err)
		}
	}
	return r, nil
}

func (r *release) addText(name string, content []byte) {
	r.files = append(r.files, file{name, 0o644, content})
}

// goTool runs the go command for the release's platform. Without cgo, binaries are static.
func (r *release) goTool(arguments ...string) (string, error) {
	command := exec.Command("go", arguments...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+r.system, "GOARCH="+r.architecture)
	command.Stderr = os.Stderr
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", arguments[0], err)
	}
	return strings.TrimSpace(string(output)), nil
}

func (r *release) addBinaries() error {
	folder, err := os.MkdirTemp("", "alknet-dist")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	for _, program := range programs {
		name := program.name
		if r.system == "windows" {
			name += ".exe"
		}
		built := filepath.Join(folder, name)
		if _, err := r.goTool("build", "-trimpath", "-ldflags", "-s -w -X "+versionVariable+"="+r.version, "-o", built, program.source); err != nil {
			return err
		}
		content, err := os.ReadFile(built)
		if err != nil {
			return err
		}
		r.files = append(r.files, file{"bin/" + name, 0o755, content})
	}
	return nil
}

// addCompletions needs no binary that runs here: cobra's scripts know only the
// program's name, and ask it for the rest.
func (r *release) addCompletions() error {
	if r.system == "windows" {
		return nil // PowerShell has no folder for them
	}
	for _, program := range programs {
		command := &cobra.Command{Use: program.name}
		var bash, zsh, fish bytes.Buffer
		if err := errors.Join(command.GenBashCompletionV2(&bash, true), command.GenZshCompletion(&zsh), command.GenFishCompletion(&fish, true)); err != nil {
			return err
		}
		r.addText("share/bash-completion/completions/"+program.name, bash.Bytes())
		r.addText("share/zsh/site-functions/_"+program.name, zsh.Bytes())
		r.addText("share/fish/vendor_completions.d/"+program.name+".fish", fish.Bytes())
	}
	return nil
}

func (r *release) addUnits() error {
	if r.system != "linux" {
		return nil
	}
	binaries := strings.ReplaceAll(path.Join(r.prefix, "bin"), "%", "%%")
	for _, unit := range []struct{ source, name string }{
		{"alknet-head.service", "lib/systemd/system/alknet-head.service"},
		{"alknet-worker@.service", "lib/systemd/system/alknet-worker@.service"},
		{"sysusers.conf", "lib/sysusers.d/alknet.conf"},
	} {
		content, err := os.ReadFile(filepath.Join("packaging", unit.source))
		if err != nil {
			return err
		}
		r.addText(unit.name, bytes.ReplaceAll(content, []byte(defaultPrefix+"/bin"), []byte(binaries)))
	}
	return nil
}

func (r *release) addManual() error {
	for _, top := range []string{"LICENSE", "README.md", "docs"} {
		err := filepath.WalkDir(top, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || strings.HasPrefix(entry.Name(), ".") {
				return err
			}
			content, err := os.ReadFile(name)
			r.addText("share/doc/alknet/"+filepath.ToSlash(name), content)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
