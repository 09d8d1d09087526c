//go:build unix

package worker_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker"
)

var (
	oddNames = []string{"a", "b", "ab", "a.c", "B", "-", "]", "[a]", "é", "a b", "a ", "#a", "!a", `a\`, "*", "9"}
	// A pattern is made of these and of slashes. The last ones mean nothing.
	plainPieces = []string{"a", "a", "b", "b", "ab", "a.c", "*", "*", "?", "??", "*.c", "é", "[ab]", "[!a]", "[^b]", "[a-c]", "[]]", "[!]]", "[a-]", "[--b]",
		"[b-a]", `[\]a]`, "[a/]", "[é]", "[[:alpha:]]", "[[:punct:][:digit:]]", "[![:space:]]", "[[:a]", `\*`, `\#`, `\!`, `\ `, `\\`, `\[a]`, " ", "#", "!", "B", "{a,b}",
		"[", "[[:none:]]", `\`, "."}
)

// A randomRepository is a work tree, with rules in every place that git reads.
type randomRepository struct {
	*rand.Rand
	t       *testing.T
	home    string
	folders []string
	rules   map[string]string
}

func (r *randomRepository) git(folder string, args ...string) string {
	r.t.Helper()
	git := exec.Command(testkit.Tool(r.t, "git"), append([]string{"-c", "user.name=t", "-c", "user.email=t@example.com"}, args...)...)
	git.Dir, git.Env = folder, []string{"HOME=" + r.home, "PATH=" + os.Getenv("PATH")}
	output, err := git.Output()
	if err != nil {
		r.t.Fatalf("git %v: %v", args, err)
	}
	return string(output)
}

func (r *randomRepository) pick(choices ...string) string { return choices[r.IntN(len(choices))] }

func (r *randomRepository) pattern() string {
	pattern := r.pick("", "", "", "!") + r.pick("", "", "", "", "/", "/", "**/", "./")
	for elements := 1 + r.IntN(5)/3 + r.IntN(5)/4; elements > 0; elements-- {
		element := r.pick(plainPieces...) + r.pick("", "", r.pick(plainPieces...))
		if r.IntN(8) == 0 {
			element = r.pick("**", "***")
		}
		// Against its manual, git 2.39 lets the stars of a**/b cross folders.
		if strings.HasSuffix(element, "**") && strings.Trim(element, "*") != "" {
			element = "*"
		}
		pattern += element
		if elements > 1 {
			pattern += r.pick("/", "/", "/", "/", "/", `\/`, "//")
		}
	}
	return pattern + r.pick("", "", "", "/", " ", "\r")
}

func (r *randomRepository) write(name, content string) {
	check(r.t, os.MkdirAll(filepath.Dir(name), 0o755))
	check(r.t, os.WriteFile(name, []byte(content), 0o644))
	r.rules[name] = content
}

func (r *randomRepository) writeRules(name string) {
	rules := r.pick("", "", "\uFEFF")
	for range r.IntN(6) {
		rules += r.pattern() + "\n"
	}
	r.write(name, rules+r.pattern())
}

func (r *randomRepository) fill(folder string, depth int) {
	check(r.t, os.MkdirAll(folder, 0o755))
	r.folders = append(r.folders, folder)
	for _, i := range r.Perm(len(oddNames))[:8] {
		if name := filepath.Join(folder, oddNames[i]); depth > 0 && r.IntN(4) == 0 {
			r.fill(name, depth-1)
		} else {
			check(r.t, os.WriteFile(name, nil, 0o644))
		}
	}
	if r.IntN(3) > 0 {
		r.writeRules(filepath.Join(folder, ".gitignore"))
	}
}

// create makes top a work tree, in one of the layouts that git has.
func (r *randomRepository) create(top string) {
	elsewhere := r.t.TempDir()
	gitFolder := filepath.Join(top, ".git")
	switch r.IntN(3) {
	case 0:
		r.git(top, "init", "--template=")
	case 1: // as a submodule has it
		gitFolder = filepath.Join(elsewhere, "module")
		r.git(top, "init", "--template=", "--separate-git-dir", gitFolder)
		relative, err := filepath.Rel(top, gitFolder)
		check(r.t, err)
		r.write(filepath.Join(top, ".git"), "gitdir: "+relative+"\n")
	case 2:
		gitFolder = filepath.Join(elsewhere, ".git")
		r.git(elsewhere, "init", "--template=")
		r.git(elsewhere, "commit", "--allow-empty", "-m", "first")
		r.git(elsewhere, "worktree", "add", "linked")
		check(r.t, os.Rename(filepath.Join(elsewhere, "linked", ".git"), filepath.Join(top, ".git")))
	}
	r.writeRules(filepath.Join(gitFolder, "info", "exclude"))
	if r.IntN(4) == 0 {
		r.git(top, "config", "core.ignoreCase", "true")
	}
}

// untracked returns the files that git sees below folder, in inner repositories too.
func (r *randomRepository) untracked(folder string) (files []string) {
	for name := range strings.SplitSeq(r.git(folder, "ls-files", "-z", "--others", "--exclude-standard"), "\x00") {
		if inner, isRepository := strings.CutSuffix(name, "/"); isRepository {
			for _, file := range r.untracked(filepath.Join(folder, inner)) {
				files = append(files, path.Join(inner, file))
			}
		} else if name != "" {
			files = append(files, name)
		}
	}
	slices.Sort(files)
	return files
}

// ALKNET_TEST_SEEDS asks for more repositories.
func TestIgnoreRulesLeaveTheSameFilesAsGit(t *testing.T) {
	seeds, _ := strconv.Atoi(os.Getenv("ALKNET_TEST_SEEDS"))
	for seed := range max(seeds, 20) {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			r := &randomRepository{Rand: rand.New(rand.NewPCG(uint64(seed), 0)), t: t, home: t.TempDir(), rules: map[string]string{}}
			t.Setenv("HOME", r.home)
			t.Setenv("XDG_CONFIG_HOME", "")
			r.writeRules(filepath.Join(r.home, ".config", "git", "ignore"))
			if r.IntN(3) == 0 {
				r.write(filepath.Join(r.home, ".gitconfig"), "[include]\n\tpath = more\n")
				r.write(filepath.Join(r.home, "more"), "[Core] excludesFile = \"~/my rules\" # mine\n")
				r.writeRules(filepath.Join(r.home, "my rules"))
			}
			top := t.TempDir()
			r.fill(top, 3)
			r.create(top)
			if inner := r.pick(r.folders...); inner != top {
				r.create(inner)
			}
			everything := r.untracked(top)
			for _, root := range []string{top, r.pick(r.folders...), r.pick(r.folders...)} {
				r.compare(top, root, everything)
			}
		})
	}
}

func (r *randomRepository) compare(top, root string, everything []string) {
	var want, got []string
	for _, name := range everything {
		if below, inRoot := strings.CutPrefix(filepath.Join(top, name), root+"/"); inRoot {
			want = append(want, below)
		}
	}
	if len(want) == 0 && root != top {
		return // the root itself may be ignored, and is then no part of the repository
	}
	d := openDesk(r.t, worker.Config{Root: root})
	for _, entry := range call[api.ListOutput](d, api.OpList, object{"recursive": true, "gitignore": true, "limit": 10000}).Entries {
		if entry.Type == api.TypeFile {
			got = append(got, entry.Path)
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		only := func(these, others []string) []string {
			return slices.DeleteFunc(slices.Clone(these), func(name string) bool { return slices.Contains(others, name) })
		}
		r.t.Fatalf("in %s only git sees %q, and only the worker %q, with\n%q", root, only(want, got), only(got, want), r.rules)
	}
}

func TestARootThatItsRepositoryIgnoresIsServedWhole(t *testing.T) {
	t.Parallel()
	outer := newDesk(t, tree{".git/HEAD": "", ".gitignore": "*", "project/a": ""})
	equal(t, openDesk(t, worker.Config{Root: outer.path("project")}).list(object{"gitignore": true}), "a")
}

// Which names disappear would tell a caller what the file's lines are.
func TestACallerCannotHaveAnotherFileReadAsRules(t *testing.T) {
	t.Parallel()
	outer := newDesk(t, tree{"outside": "guess", "root/guess": "", "root/key": "guess", "root/own": "guess", "root/.git/info/keep": ""})
	d := openDesk(t, worker.Config{Root: outer.path("root"), Secrets: []string{outer.path("root/key")}})
	for file, want := range map[string]string{"../outside": "guess", outer.path("outside"): "guess", "key": "guess", "own": ""} {
		d.put(".git/config", fmt.Sprintf("[core]\nexcludesFile = %s", file))
		equal(t, d.list(object{"gitignore": true, "glob": "guess"}), want)
	}
	d.put(".git/config", "[include]\npath = config")
	d.link(".git/info/exclude", outer.path("outside"))
	equal(t, d.list(object{"gitignore": true, "glob": "guess"}), "guess")
}

func TestACallersGlobKeepsToItsLevels(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"x/a/b": "", "x/a-b": "", "x/aéb": ""})
	for glob, want := range map[string]string{
		"x/a[!c]b": "x/a-b x/aéb", "x/a[+-9]b": "x/a-b", "x/a?b": "x/a-b x/aéb", "./x/a[é]b": "x/aéb",
		"x/{a/{b,c},a-?}": "x/a/b x/a-b", "x/{**,q}/b": "x/a/b", "{a[,-]b,}": "x/a-b",
	} {
		equal(t, d.list(object{"glob": glob}), want)
	}
	d.refuses(api.OpList, object{"glob": strings.Repeat("{a,b}", 40)}, "INVALID_INPUT", "too many")
	d.put(strings.Repeat("a", 250), "")
	equal(t, d.list(object{"glob": strings.Repeat("*a", 100) + "b"}), "")
}
