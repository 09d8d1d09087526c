package sandbox

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// keptVariables come from the worker's environment, as do those that begin with LC_.
var keptVariables = []string{"PATH", "USER", "LOGNAME", "LANG", "LANGUAGE", "TZ"}

func valueOf(environment []string, name string) string {
	for _, variable := range slices.Backward(environment) {
		if value, found := strings.CutPrefix(variable, name+"="); found {
			return value
		}
	}
	return ""
}

// environment returns all that a command starts with.
func (l *layout) environment(config Config) []string {
	variables := slices.DeleteFunc(slices.Clone(config.Environment), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return !slices.Contains(keptVariables, name) && !strings.HasPrefix(name, "LC_")
	})
	variables = append(variables, "HOME="+l.home, "SHELL="+l.shell(valueOf(config.Environment, "SHELL")))
	// Programs differ in which spelling they read.
	for _, name := range []string{"http_proxy", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY"} {
		variables = append(variables, name+"=http://"+proxyAddress.String())
	}
	for _, name := range []string{"no_proxy", "NO_PROXY"} {
		variables = append(variables, name+"=localhost,127.0.0.1,::1,0.0.0.0")
	}
	return append(variables, config.Variables...)
}

func (l *layout) shell(usual string) string {
	for _, candidate := range []string{usual, "/bin/bash"} {
		if filepath.IsAbs(candidate) && l.reaches(candidate) {
			return candidate
		}
	}
	return "/bin/sh"
}

// reaches reports whether a path, which may hold links, leads to the host's file inside too.
func (l *layout) reaches(path string) bool {
	w, err := follow(path)
	isMissing := func(path string) bool {
		return !l.shows(path) && !slices.ContainsFunc(l.mounts, func(m mount) bool { return m.path == path })
	}
	return err == nil && l.shows(w.real) && !slices.ContainsFunc(w.links, isMissing)
}

// hiddenPrograms returns the folders of PATH that exist, but not inside.
func (l *layout) hiddenPrograms(environment []string) []string {
	return slices.DeleteFunc(filepath.SplitList(valueOf(environment, "PATH")), func(folder string) bool {
		_, err := os.Stat(folder)
		return err != nil || !filepath.IsAbs(folder) || l.reaches(folder)
	})
}
