package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var noticeName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)(\.txt|\.md)?$`)

// xtermNotices is there only if the console's terminal is, so no release lacks that.
const xtermNotices = "web/console/xterm/LICENSES"

// addNotices gathers the licences of the modules that the binaries link and the
// scripts that they embed, which ask to be passed on with them.
func (r *release) addNotices() error {
	embedded, err := os.ReadFile(xtermNotices)
	if err != nil {
		return fmt.Errorf("the console's terminal is missing (%w): install Node, and run make %s", err, xtermNotices)
	}
	arguments := []string{"list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}"}
	for _, program := range programs {
		arguments = append(arguments, program.source)
	}
	listed, err := r.goTool(arguments...)
	if err != nil {
		return err
	}
	var notices bytes.Buffer
	for _, line := range slices.Compact(slices.Sorted(strings.SplitSeq(listed, "\n"))) {
		module, folder, _ := strings.Cut(line, " ")
		if err := appendNotices(&notices, module, folder); err != nil {
			return err
		}
	}
	notices.Write(embedded)
	r.addText("share/doc/alknet/THIRD_PARTY_LICENSES", notices.Bytes())
	return nil
}

func appendNotices(notices *bytes.Buffer, module, folder string) error {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool { return !noticeName.MatchString(entry.Name()) })
	if len(entries) == 0 {
		return fmt.Errorf("%s has no licence file, so it cannot be redistributed", module)
	}
	for _, entry := range entries {
		text, err := os.ReadFile(filepath.Join(folder, entry.Name()))
		if err != nil {
			return err
		}
		fmt.Fprintf(notices, "==== %s: %s\n\n%s\n", module, entry.Name(), text)
	}
	return nil
}
