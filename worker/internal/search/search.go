// Package search finds the lines of a tree's files that match a query.
package search

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	defaultLimit = 200
	maxContext   = 100
	// maxResult fits a default frame even if JSON spends six bytes on each byte.
	maxResult = 10 << 20
	// batchSize files go to a goroutine at once, so that it seldom has to be woken.
	batchSize = 16
)

// A tally is the size of a result, or the limit on it.
type tally struct{ matches, bytes int }

func (t *tally) add(match api.Match) {
	t.matches++
	t.bytes += 8 + len(match.Path) + len(match.Text)
	for _, lines := range [][]string{match.Before, match.After} {
		for _, line := range lines {
			t.bytes += 1 + len(line)
		}
	}
}

func (t *tally) exceeds(budget tally) bool {
	return t.matches > budget.matches || t.bytes > budget.bytes
}

// A batch is a run of files in the walk's order, and then what was found in them.
type batch struct {
	files   []file
	matches []api.Match
	faults  []error
}

type file struct {
	folder *workspace.Folder // held until the file has been searched
	base   string
}

// A search has one goroutine that walks and one for each core that scans.
type search struct {
	in      api.SearchInput
	pattern *pattern
	include *workspace.Glob
	exclude []*workspace.Glob
	budget  tally

	// What all scanners have found, in whatever order.
	foundMatches, foundBytes atomic.Int64
}

// Query handles [api.OpSearch].
func Query(ctx context.Context, root *workspace.Root, in api.SearchInput) (api.SearchOutput, error) {
	s, err := newSearch(in)
	if err != nil {
		return api.SearchOutput{}, err
	}
	start, err := root.Resolve(in.Path)
	if err != nil {
		return api.SearchOutput{}, workspace.InField("/path", err)
	}
	info, err := root.Stat(start)
	if err != nil {
		return api.SearchOutput{}, workspace.Explain(start, err)
	}
	batches := []*batch{{}}
	if info.IsDir() {
		batches, err = s.scanTree(ctx, root, start)
	} else {
		batches[0], err = s.scanNamed(ctx, root, start)
	}
	if err != nil {
		return api.SearchOutput{}, err
	}
	return s.merge(batches), nil
}

func newSearch(in api.SearchInput) (s *search, err error) {
	if err := workspace.NotNegative("limit", in.Limit); err != nil {
		return nil, err
	}
	if in.Context < 0 || in.Context > maxContext {
		return nil, workspace.Invalid("context is 0 to %d", maxContext).WithField("/context")
	}
	s = &search{in: in, budget: tally{cmp.Or(in.Limit, defaultLimit), maxResult}}
	if s.pattern, err = compile(in); err != nil {
		return nil, err
	}
	if strings.HasSuffix(in.Glob, "/") {
		return nil, workspace.Invalid("glob %.200q matches only folders: end it in /** for the files in them", in.Glob).WithField("/glob")
	}
	if s.include, err = workspace.ParseGlob(in.Glob); err != nil {
		return nil, err
	}
	for _, text := range in.Exclude {
		if glob, err := workspace.ParseGlob(text); err != nil {
			return nil, workspace.InField("/exclude", err)
		} else if glob != nil {
			s.exclude = append(s.exclude, glob)
		}
	}
	return s, nil
}

// scanNamed searches one file. The caller asked for it, so is told if it is binary.
func (s *search) scanNamed(ctx context.Context, root *workspace.Root, name string) (*batch, error) {
	opened, _, err := root.OpenRegular(name)
	if err != nil {
		return nil, err
	}
	found, err := scanAndClose(ctx, newScanner(s.pattern, s.in.Context, s.budget), opened, name)
	if found.binary {
		return &batch{faults: []error{fmt.Errorf("%q holds a NUL, so it counts as binary", name)}}, err
	}
	return &batch{matches: found.matches}, err
}

// scanTree returns batches in the walk's order. Once enough has been found the
// walk stops, but every batch already begun is finished, so the first matches
// are the same on every run.
func (s *search) scanTree(ctx context.Context, root *workspace.Root, start string) ([]*batch, error) {
	queue := make(chan *batch, runtime.GOMAXPROCS(0))
	var scanners sync.WaitGroup
	for range cap(queue) {
		scanners.Go(func() {
			scanner := newScanner(s.pattern, s.in.Context, s.budget)
			for next := range queue {
				s.scanBatch(ctx, scanner, next)
			}
		})
	}
	var batches []*batch
	current := &batch{}
	submit := func() {
		queue <- current
		batches, current = append(batches, current), &batch{}
	}
	err := root.Walk(ctx, start, workspace.Walk{
		Gitignore: !s.in.NoIgnore,
		Skip:      func(err error) { current.faults = append(current.faults, err) },
		Visit: func(folder *workspace.Folder, entry fs.DirEntry) error {
			if !s.wants(workspace.Below(start, folder.Join(entry.Name())), entry) {
				return fs.SkipDir
			}
			if (&tally{int(s.foundMatches.Load()), int(s.foundBytes.Load())}).exceeds(s.budget) {
				return fs.SkipAll
			}
			if entry.Type().IsRegular() {
				folder.Hold()
				if current.files = append(current.files, file{folder, entry.Name()}); len(current.files) == batchSize {
					submit()
				}
			}
			return nil
		},
	})
	submit()
	close(queue)
	scanners.Wait()
	if err == nil || errors.Is(err, fs.SkipAll) {
		err = ctx.Err()
	}
	return batches, err
}

func (s *search) wants(relative string, entry fs.DirEntry) bool {
	if slices.ContainsFunc(s.exclude, func(glob *workspace.Glob) bool { return glob.Match(relative, entry.IsDir()) }) {
		return false
	}
	// A glob that spells out a leading dot asks for hidden names.
	hidden := s.in.Hidden || strings.HasPrefix(strings.TrimPrefix(s.in.Glob, "./"), ".") || strings.Contains(s.in.Glob, "/.")
	return (hidden || entry.Name()[0] != '.') && (entry.IsDir() || s.include.Match(relative, false))
}

func (s *search) scanBatch(ctx context.Context, scanner *scanner, b *batch) {
	var found tally
	for _, f := range b.files {
		if !found.exceeds(s.budget) && ctx.Err() == nil {
			var inFile findings
			opened, _, err := f.folder.Open(f.base)
			if err == nil {
				inFile, err = scanAndClose(ctx, scanner, opened, f.folder.Join(f.base))
			}
			if err != nil {
				b.faults = append(b.faults, err)
			}
			for _, match := range inFile.matches {
				found.add(match)
			}
			b.matches = append(b.matches, inFile.matches...)
		}
		f.folder.Release()
	}
	b.files = nil
	s.foundMatches.Add(int64(found.matches))
	s.foundBytes.Add(int64(found.bytes))
}

func scanAndClose(ctx context.Context, scanner *scanner, opened *os.File, name string) (findings, error) {
	defer opened.Close()
	found, err := scanner.scanFile(ctx, opened)
	for i := range found.matches {
		found.matches[i].Path = name
	}
	return found, workspace.Explain(name, err)
}

func (s *search) merge(batches []*batch) api.SearchOutput {
	out := api.SearchOutput{Matches: make([]api.Match, 0, min(int(s.foundMatches.Load()), s.budget.matches))}
	var skipped workspace.Skipped
	var total tally
	for i := 0; i < len(batches) && !out.Truncated; i++ {
		for _, fault := range batches[i].faults {
			skipped.Add(fault)
		}
		for _, match := range batches[i].matches {
			if total.add(match); total.exceeds(s.budget) {
				out.Truncated = true
				break
			}
			out.Matches = append(out.Matches, match)
		}
	}
	out.Skipped = skipped.List()
	return out
}
