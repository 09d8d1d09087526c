package alknet_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

var (
	link        = regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
	code        = regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	sourcePath  = regexp.MustCompile("(?:`| \\./)((?:(?:cmd|gateway|head|router|transport|worker)/)?internal/[\\w./-]*\\w|tools/(?:demo|dist|soak|internal)[\\w/-]*)")
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^a-z0-9 _-]`)
)

func hasAnchor(page []byte, anchor string) bool {
	for _, match := range heading.FindAllSubmatch(page, -1) {
		if "#"+strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(string(match[1])), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func manual(t *testing.T) (pages []string) {
	t.Helper()
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/adr/*.md"} {
		matches, _ := filepath.Glob(pattern)
		if pages = append(pages, matches...); len(matches) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
	}
	return pages
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	for _, page := range manual(t) {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(string(text), ""), -1) {
			target, anchor := page, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			_, err := os.Stat(target)
			if content, _ := os.ReadFile(target); err != nil || anchor != "" && !hasAnchor(content, anchor) {
				t.Errorf("%s links to %s%s, which is not there", page, target, anchor)
			}
		}
	}
}

func TestTheManualNamesOnlyFoldersThatExist(t *testing.T) {
	for _, page := range manual(t) {
		text, err := os.ReadFile(page)
		testkit.Must(t, err)
		for _, match := range sourcePath.FindAllStringSubmatch(string(text), -1) {
			_, err := os.Stat(match[1])
			if err != nil && filepath.Base(page) == "bridges.md" { // its commands run in that module
				_, err = os.Stat(filepath.Join("bridge", match[1]))
			}
			if err != nil {
				t.Errorf("%s names %s, which is not there", page, match[1])
			}
		}
	}
}

func TestTheArchitecturePageHasEveryPackage(t *testing.T) {
	text, err := os.ReadFile("docs/architecture.md")
	testkit.Must(t, err)
	for name := range list(t, "Imports") {
		folder := strings.TrimPrefix(name, "./")
		if !strings.HasPrefix(folder, "examples/") && !strings.Contains(string(text), "`"+folder+"`") {
			t.Errorf("docs/architecture.md lacks a row for `%s`", folder)
		}
	}
}

var (
	goBlock     = regexp.MustCompile("(?s)```go\n(.*?)```")
	indentation = regexp.MustCompile(`(?m)^\t+`)
)

// Examples are compiled and run, so an excerpt of one is right for as long as it matches.
func TestTheGoGuideQuotesItsExamples(t *testing.T) {
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return indentation.ReplaceAllString(string(text), "")
	}
	var examples []string
	for _, pattern := range []string{"examples/*/main.go", "*/example*_test.go", "*/*/example*_test.go"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			examples = append(examples, read(path))
		}
	}
	blocks := goBlock.FindAllStringSubmatch(read("docs/go.md"), -1)
	if len(blocks) == 0 {
		t.Fatal("docs/go.md has no Go in it")
	}
	for _, block := range blocks {
		for excerpt := range strings.SplitSeq(block[1], "// …\n") {
			if !slices.ContainsFunc(examples, func(example string) bool { return strings.Contains(example, "\n"+excerpt) }) {
				t.Errorf("docs/go.md has lines that no example has; copy them from one, with `// …` for a gap:\n%s", excerpt)
			}
		}
	}
}
