// Package search finds the lines of a tree's files that match a query.
package search

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/glob"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	defaultLimit = 200
	maxContext   = 100
	// maxResult fits a default frame even if JSON spends six bytes on each byte.
	maxResult = 10 << 20
	// batchSize files go to a goroutine at once, so that it seldom has to be woken.
	batchSize = 16
	// maxScanners bounds one search's memory on a machine with many cores.
	maxScanners = 12
	// matchSize is a match's JSON beside its texts, rounded up.
	matchSize = 64
	// maxExcluded bounds the memory of a search's exclude globs.
	maxExcluded = 256 << 10
)

// A tally is the size of a result, or the limit on it.
type tally struct{ matches, bytes int }

func (t *tally) add(match api.Match) {
	t.matches++
	t.bytes += matchSize + len(match.Path) + len(match.Text)
	for _, lines := range [][]string{match.Before, match.After} {
		for _, line := range lines {
			t.bytes += len(`"",`) + len(line)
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
	include *glob.Glob
	exclude []*glob.Glob
	budget  tally
	share   *registry.Share

	// What all scanners have found, in whatever order.
	foundMatches, foundBytes atomic.Int64
}

// Query handles [api.OpSearch].
func Query(ctx context.Context, root *workspace.Root, in api.SearchInput) (api.SearchOutput, error) {
	share, err := registry.Work(ctx, costOf(in))
	if err != nil {
		return api.SearchOutput{}, err
	}
	s, err := newSearch(in, share)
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
	out, err := s.merge(batches)
	if err != nil {
		return api.SearchOutput{}, err
	}
	return out, share.Grow(ctx, registry.Cost{Memory: resources.Sending * jsonSize(out.Matches)})
}

func scanners() int { return min(runtime.GOMAXPROCS(0), maxScanners) }

// costOf returns what a search needs before it has found anything.
func costOf(in api.SearchInput) registry.Cost {
	perByte := 256 // of the query, once it is compiled
	if in.Regex {
		perByte = 4 << 10 // \w stands for hundreds of ranges
	}
	cost := workspace.WalkCost
	cost.Busy = true
	cost.Memory += perByte*min(len(in.Query), maxQuery) + maxExcluded + scanners()*(bufferSize+meterStep)
	// Each file in a batch may hold a folder open, and batches wait for the scanners too.
	cost.Descriptors += (2*scanners() + 1) * (batchSize + 1)
	return cost
}

func jsonSize(matches []api.Match) (size int) {
	for _, match := range matches {
		size += matchSize + resources.JSONSize(match.Path) + resources.JSONSize(match.Text)
		for _, line := range slices.Concat(match.Before, match.After) {
			size += len(`"",`) + resources.JSONSize(line)
		}
	}
	return size
}

func (s *search) newScanner(ctx context.Context) *scanner {
	return newScanner(s.pattern, s.in.Context, s.budget, &meter{ctx: ctx, share: s.share, paid: meterStep})
}

func newSearch(in api.SearchInput, share *registry.Share) (s *search, err error) {
	if err := workspace.NotNegative("limit", in.Limit); err != nil {
		return nil, err
	}
	if in.Context < 0 || in.Context > maxContext {
		return nil, workspace.Invalid("context is 0 to %d", maxContext).WithField("/context")
	}
	s = &search{in: in, share: share, budget: tally{cmp.Or(in.Limit, defaultLimit), maxResult}}
	if s.pattern, err = compile(in); err != nil {
		return nil, err
	}
	if strings.HasSuffix(in.Glob, "/") {
		return nil, workspace.Invalid("glob %.200q matches only folders: end it in /** for the files in them", in.Glob).WithField("/glob")
	}
	if s.include, err = glob.Parse(in.Glob); err != nil {
		return nil, err
	}
	excluded := 0
	for _, text := range in.Exclude {
		pattern, err := glob.Parse(text)
		if err != nil {
			return nil, workspace.InField("/exclude", err)
		}
		excluded += pattern.Size()
		if excluded > maxExcluded {
			return nil, workspace.Invalid("exclude holds over %d KiB of globs: use fewer and wider ones", maxExcluded>>10).WithField("/exclude")
		}
		if pattern != nil {
			s.exclude = append(s.exclude, pattern)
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
	found, err := scanAndClose(ctx, s.newScanner(ctx), opened, name)
	if found.binary {
		return &batch{faults: []error{fmt.Errorf("%q holds a NUL, so it counts as binary", name)}}, err
	}
	return &batch{matches: found.matches}, err
}

// scanTree returns batches in the walk's order. Once enough has been found the
// walk stops, but every batch already begun is finished, so the first matches
// are the same on every run.
func (s *search) scanTree(ctx context.Context, root *workspace.Root, start string) ([]*batch, error) {
	queue := make(chan *batch, scanners())
	var scanning sync.WaitGroup
	for range cap(queue) {
		scanning.Go(func() {
			scanner := s.newScanner(ctx)
			for next := range queue {
				s.scanBatch(ctx, scanner, next)
				runtime.Gosched() // searches fill every core, and other calls must not wait for them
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
		Gitignore:  !s.in.NoIgnore,
		ReadsFiles: true,
		Grow:       func(cost registry.Cost) error { return s.share.Grow(ctx, cost) },
		Skip:       func(err error) { current.faults = append(current.faults, err) },
		Visit: func(folder *workspace.Folder, entry workspace.Entry) error {
			if !s.wants(workspace.Below(start, folder.Join(entry.Name)), entry) {
				return fs.SkipDir
			}
			if (&tally{int(s.foundMatches.Load()), int(s.foundBytes.Load())}).exceeds(s.budget) {
				return fs.SkipAll
			}
			if entry.IsRegular {
				folder.Hold()
				if current.files = append(current.files, file{folder, entry.Name}); len(current.files) == batchSize {
					submit()
				}
			}
			return nil
		},
	})
	submit()
	close(queue)
	scanning.Wait()
	if err == nil || errors.Is(err, fs.SkipAll) {
		err = ctx.Err()
	}
	return batches, err
}

func (s *search) wants(relative string, entry workspace.Entry) bool {
	if slices.ContainsFunc(s.exclude, func(pattern *glob.Glob) bool { return pattern.Match(relative, entry.IsFolder) }) {
		return false
	}
	// A glob that spells out a leading dot asks for hidden names.
	hidden := s.in.Hidden || strings.HasPrefix(strings.TrimPrefix(s.in.Glob, "./"), ".") || strings.Contains(s.in.Glob, "/.")
	return (hidden || entry.Name[0] != '.') && (entry.IsFolder || s.include.Match(relative, false))
}

func (s *search) scanBatch(ctx context.Context, scanner *scanner, b *batch) {
	var found tally
	for _, f := range b.files {
		if !found.exceeds(s.budget) && ctx.Err() == nil {
			var inFile findings
			opened, err := f.folder.OpenContent(f.base)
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

func scanAndClose(ctx context.Context, scanner *scanner, opened io.ReadSeekCloser, name string) (findings, error) {
	defer opened.Close()
	found, err := scanner.scanFile(ctx, opened)
	for i := range found.matches {
		found.matches[i].Path = name
	}
	return found, workspace.Explain(name, err)
}

// merge fails if a shortage kept a file from being searched, since another try may not.
func (s *search) merge(batches []*batch) (api.SearchOutput, error) {
	out := api.SearchOutput{Matches: make([]api.Match, 0, min(int(s.foundMatches.Load()), s.budget.matches))}
	var skipped workspace.Skipped
	var total tally
	for i := 0; i < len(batches) && !out.Truncated; i++ {
		for _, fault := range batches[i].faults {
			if shortage := resources.Shortage(fault); shortage != nil {
				return out, shortage
			}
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
	return out, nil
}
