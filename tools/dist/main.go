// Command dist is "make install" and "make dist". It runs from the checkout's top.
//
//	dist install  [-version V] [-prefix DIR] [-destdir DIR] [-platform OS/ARCH]
//	dist archives [-version V] [-out DIR] [OS/ARCH...]
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
)

const defaultPrefix = "/usr/local"

var allPlatforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64", "windows/arm64"}

// A version goes into file names and linker flags.
var versionPattern = regexp.MustCompile(`^\w[\w.+-]*$`)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(arguments []string) error {
	if len(arguments) == 0 || arguments[0] != "install" && arguments[0] != "archives" {
		return errors.New("write install or archives, then its flags")
	}
	flags := flag.NewFlagSet(arguments[0], flag.ExitOnError)
	version := flags.String("version", "", "what --version prints (default devel)")
	prefix := flags.String("prefix", defaultPrefix, "install: where the files will be used")
	destdir := flags.String("destdir", "", "install: a staging folder to put in front of the prefix")
	platform := flags.String("platform", runtime.GOOS+"/"+runtime.GOARCH, "install: the system to build for")
	out := flags.String("out", "dist", "archives: the folder to write to")
	_ = flags.Parse(arguments[1:]) // it exits on an error

	if *version = cmp.Or(*version, "devel"); !versionPattern.MatchString(*version) {
		return fmt.Errorf("%q cannot be a version: use letters, digits and . + - _, as in VERSION=v1.2.3", *version)
	}
	if flags.Name() == "install" {
		return install(*version, *platform, *prefix, *destdir)
	}
	if flags.NArg() > 0 {
		return writeArchives(*version, flags.Args(), *out)
	}
	return writeArchives(*version, allPlatforms, *out)
}
