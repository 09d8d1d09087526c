//go:build unix

package workercli_test

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	stock "github.com/alknet-go/alknet/worker"
)

var comparisons = []struct {
	name  string
	input api.SearchInput
	flags []string
}{
	{"rare literal", api.SearchInput{Query: "ErrUnexpectedEOF"}, []string{"-F"}},
	{"common literal", api.SearchInput{Query: "err != nil"}, []string{"-F"}},
	{"any case", api.SearchInput{Query: "deadline exceeded", Case: api.CaseInsensitive}, []string{"-F", "-i"}},
	{"regex", api.SearchInput{Query: `^func \(\w+ \*\w+\) Close\(\)`, Regex: true}, nil},
	{"alternatives", api.SearchInput{Query: `\b(TODO|FIXME|XXX)\b`, Regex: true}, nil},
	{"no literal", api.SearchInput{Query: `[A-Z]{5}[a-z]{5}\d`, Regex: true}, nil},
	{"glob", api.SearchInput{Query: `\p{Greek}`, Regex: true, Glob: "*_test.go"}, []string{"-g", "*_test.go"}},
}

func standardLibrary(t testing.TB) string {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	check(t, err)
	return filepath.Join(strings.TrimSpace(string(root)), "src")
}

// ripgrep returns lines of the form path NUL line:text.
func ripgrep(t testing.TB, root, query string, flags []string) string {
	command := exec.Command(testkit.Tool(t, "rg"), slices.Concat(
		[]string{"--no-config", "--no-require-git", "--no-ignore-global", "--no-ignore-parent", "-n", "--null", "-e", query}, flags, []string{"."})...)
	command.Dir = root
	output, err := command.Output()
	check(t, err)
	return string(output)
}

// The worker is a process of its own, where the race detector does not weigh on
// each byte of the source.
func TestSearchFindsTheSameLinesAsRipgrep(t *testing.T) {
	s, root := newSite(t), standardLibrary(t)
	s.serve("--root", root, "--read-only")
	for _, c := range comparisons {
		want := map[string]string{}
		for line := range strings.Lines(ripgrep(t, root, c.input.Query, c.flags)) {
			path, rest, _ := strings.Cut(strings.TrimPrefix(line, "./"), "\x00")
			number, text, _ := strings.Cut(rest, ":")
			want[path+":"+number] = strings.ToValidUTF8(strings.TrimSuffix(strings.TrimSuffix(text, "\n"), "\r"), "\uFFFD")
		}
		c.input.Limit = len(want) + 1
		for _, match := range call[api.SearchOutput](s, api.OpSearch, c.input).Matches {
			place := match.Path + ":" + strconv.Itoa(match.Line)
			if text, found := want[place]; !found || text != match.Text && (!match.Clipped || !strings.Contains(text, match.Text)) {
				t.Errorf("%s: %s is %.80q, and for ripgrep %.80q", c.name, place, match.Text, text)
			}
			delete(want, place)
		}
		if len(want) > 0 {
			t.Errorf("%s: only ripgrep finds %d lines: %.400s", c.name, len(want), fmt.Sprint(want))
		}
	}
}

// BenchmarkSearch takes turns with ripgrep. Our time includes encoding the
// answer, and ripgrep's includes starting it.
func BenchmarkSearch(b *testing.B) {
	for _, c := range comparisons {
		b.Run(c.name, func(b *testing.B) {
			worker, err := stock.Open(stock.Config{Root: standardLibrary(b), ReadOnly: true})
			check(b, err)
			defer worker.Close()
			ctx := registry.WithCaller(b.Context(), acl.Identity{ID: "bench", Scopes: []string{api.ScopeRead}})
			c.input.Limit = 1 << 30
			input, err := json.Marshal(c.input)
			check(b, err)
			var ours, theirs []time.Duration
			for b.Loop() {
				start := time.Now()
				_, err := worker.Registry.Call(ctx, api.OpSearch, input)
				check(b, err)
				ours, start = append(ours, time.Since(start)), time.Now()
				ripgrep(b, worker.Dir(), c.input.Query, c.flags)
				theirs = append(theirs, time.Since(start))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(medianMs(ours), "ms")
			b.ReportMetric(medianMs(theirs), "rg-ms")
			b.ReportMetric(medianMs(ours)/medianMs(theirs), "ratio")
		})
	}
}

func medianMs(times []time.Duration) float64 {
	slices.Sort(times)
	return times[len(times)/2].Seconds() * 1000
}
