// Command apidiff prints what a Go program could use in one tree of a module and
// cannot use in another, and exits 1 if there is any. It is a module of its own,
// so that programs which import alknet do not require Go's analysis tools.
//
//	apidiff OLD-FOLDER NEW-FOLDER PACKAGE...
package main

import (
	"fmt"
	"go/types"
	"log"
	"os"
	"regexp"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 4 {
		log.Fatal("usage: apidiff OLD-FOLDER NEW-FOLDER PACKAGE...")
	}
	paths := os.Args[3:]
	before, after := load(os.Args[1], paths), load(os.Args[2], paths)
	status := 0
	for _, path := range paths {
		for _, message := range append(breaks(before[path], after[path]), breaksBehindAliases(before[path], after[path])...) {
			fmt.Printf("%s: %s\n", path, message)
			status = 1
		}
	}
	os.Exit(status)
}

func load(folder string, paths []string) map[string]*types.Package {
	// With the flag of `make build`, the packages are in Go's cache already.
	config := &packages.Config{Dir: folder, Mode: packages.NeedName | packages.NeedTypes, BuildFlags: []string{"-trimpath"}}
	loaded, err := packages.Load(config, paths...)
	if err != nil {
		log.Fatal(err)
	}
	if packages.PrintErrors(loaded) > 0 {
		log.Fatalf("cannot load the packages in %s", folder)
	}
	byPath := map[string]*types.Package{}
	for _, p := range loaded {
		byPath[p.PkgPath] = p.Types
	}
	return byPath
}

func breaks(before, after *types.Package) (messages []string) {
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			messages = append(messages, change.Message)
		}
	}
	return messages
}

// breaksBehindAliases compares the types that a package exports but another one
// defines. The library compares only their names, and so misses a lost field.
func breaksBehindAliases(before, after *types.Package) (messages []string) {
	for _, name := range before.Scope().Names() {
		was, is := definition(before, name), definition(after, name)
		if was == nil || is == nil || was.Pkg() == before && is.Pkg() == after {
			continue
		}
		aboutTheType := regexp.MustCompile(`^(\(\*)?` + was.Name() + `\b`)
		for _, message := range breaks(was.Pkg(), is.Pkg()) {
			if aboutTheType.MatchString(message) {
				messages = append(messages, message)
			}
		}
	}
	return messages
}

// definition follows an exported type's aliases. It returns nil for any other name.
func definition(p *types.Package, name string) *types.TypeName {
	declared, ok := p.Scope().Lookup(name).(*types.TypeName)
	if !ok || !declared.Exported() {
		return nil
	}
	named, ok := types.Unalias(declared.Type()).(*types.Named)
	if !ok || named.Obj().Pkg() == nil {
		return nil
	}
	return named.Obj()
}
