package process

import (
	"errors"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

func (r *Runner) prepare(command Command, mark string) (*exec.Cmd, error) {
	program, err := r.Check(command)
	if err != nil {
		return nil, err
	}
	variables := append(slices.Clone(r.environment), "PWD="+command.Dir)
	for _, name := range slices.Sorted(maps.Keys(command.Env)) {
		variables = append(variables, name+"="+command.Env[name])
	}
	if command.Terminal != nil {
		variables = append(variables, "TERM="+variables.terminalKind(r.site))
	}
	return &exec.Cmd{Path: program, Args: command.Argv, Dir: command.Dir, Env: append(variables, mark)}, nil
}

// Check returns the program's path, or why the command cannot be started.
func (r *Runner) Check(c Command) (program string, err error) {
	if slices.ContainsFunc(c.Argv, func(argument string) bool { return strings.ContainsRune(argument, 0) }) {
		return "", callproto.Errorf(callproto.CodeInvalidInput, "a command cannot hold a NUL: pass binary data on stdin")
	}
	for name, value := range c.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.ContainsRune(value, 0) {
			return "", callproto.Errorf(callproto.CodeInvalidInput, "env %.80q: a name cannot be empty or hold =, and nothing can hold a NUL", name).WithField("/env")
		}
	}
	return c.find(r.site, r.environment.get("PATH"))
}

// find looks where a shell in the command's folder, with the command's PATH, would.
func (c Command) find(site Site, usualPath string) (string, error) {
	name := c.Argv[0]
	candidates := []string{name}
	if filepath.Base(name) == name {
		search, own := c.Env["PATH"]
		if !own {
			search = usualPath
		}
		candidates = nil
		for _, folder := range filepath.SplitList(search) {
			candidates = append(candidates, filepath.Join(folder, name))
		}
	}
	for i, candidate := range candidates {
		if !filepath.IsAbs(candidate) {
			candidates[i] = filepath.Join(c.Dir, candidate)
		}
	}
	program, err := site.FindProgram(candidates)
	switch {
	case errors.Is(err, syscall.ENOENT):
		return "", callproto.Errorf(api.CodeCommandNotFound, "there is no program %.200q: check its name and the worker's PATH", name)
	case errors.Is(err, syscall.EACCES):
		return "", callproto.Errorf(api.CodeCannotExecute, "%.200q is not an executable file: see chmod +x", name)
	case err != nil:
		return "", startError(name, err)
	}
	return program, nil
}

func startError(program string, err error) error {
	if _, coded := errors.AsType[*callproto.Error](err); coded {
		return err
	}
	if errors.Is(err, syscall.EAGAIN) {
		return retryable.Overloaded("processes", "the worker's system allows it no more processes: try again, or raise ulimit -u or TasksMax there")
	}
	if shortage := resources.Shortage(err); shortage != nil {
		return shortage
	}
	if inner := errors.Unwrap(err); inner != nil {
		err = inner
	}
	return callproto.Errorf(api.CodeCannotExecute,
		"%.200q did not start: %w (a script needs a #! line that names an existing program, and long input belongs on stdin)", program, err)
}
