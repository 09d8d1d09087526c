package acl_test

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	library "github.com/gobwas/glob"

	"github.com/alknet-go/alknet/acl"
)

func compile(t testing.TB, identity acl.Identity) *acl.Policy {
	t.Helper()
	identity.ID = "alice"
	policy, err := acl.Compile(identity)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

// The first six rows are the patterns of the protocol's specification.
var pathRows = []struct{ glob, matches, misses string }{
	{"/dev1/*", "/dev1/fs/readFile /dev1/bash/exec /dev1/a/b.c", "/dev10/fs/readFile /dev/fs/readFile /xdev1/fs/readFile /Dev1/fs/readFile /dev2/dev1/run /dev1 /dev1/ dev1/fs/readFile"},
	{"/*/fs/*", "/dev1/fs/readFile /head/fs/list", "/dev1/fsx/readFile /dev1/xfs/readFile /fs/bash/exec /dev1/bash/fs /dev1/FS/readFile /fs/readFile"},
	{"/*/bash/*", "/dev1/bash/exec /b/bash/spawn", "/bash/fs/readFile /dev1/bash2/exec /dev1/fs/bash /dev1/bash"},
	{"/head/agent/*", "/head/agent/chat /head/agent/complete", "/head/agents/chat /dev1/agent/chat /head2/agent/chat /head/sessions/agent"},
	{"/head/sessions/*", "/head/sessions/list /head/sessions/history", "/head/session/list /head/services/list /ahead/sessions/list"},
	{"/browser-1/notify/alert", "/browser-1/notify/alert", "/browser-1/notify/alerts /browser-1/notify/alert.all /browser-10/notify/alert /browser-1/notify/aler /browser-1/notify/alert/x"},
	{"/*", "/a/b/c /head/services/list", "/"},
	{"*", "/a/b/c", "a"},
	{"dev1/fs/*", "/dev1/fs/stat", "/dev2/fs/stat"},
	{"/*-ci/*", "/linux-ci/tools/run /-ci/a/b", "/dev1/tools-ci/run /dev1/tools/run-ci /linux-cix/a/b"},
	{"/dev1/*/list", "/dev1/fs/list", "/dev1/fs/listAll /dev1/list"},
	{"/dev1/fs/read*", "/dev1/fs/read /dev1/fs/readFile", "/dev1/fs/unread /dev1/fs/read/x"},
	{"/dev?/{fs,search}/*", "/dev1/fs/a /devx/search/b", "/dev/fs/a /dev12/fs/a /dev1/fssearch/a"},
	{"/dev[1-3]/[!b]*/*", "/dev2/fs/a", "/dev4/fs/a /dev2/bash/a"},
	{"/a*a/*", "/aa/b/c /aba/b/c", "/a/b/c /a/a/a"},
}

func TestPathRules(t *testing.T) {
	for _, row := range pathRows {
		allow := compile(t, acl.Identity{Allow: []string{row.glob}})
		deny := compile(t, acl.Identity{Allow: []string{"/*"}, Deny: []string{row.glob}})
		for path := range strings.FieldsSeq(row.matches) {
			if !allow.MayCall(path) || deny.MayCall(path) || !deny.Denies(path) {
				t.Errorf("%s should match %s", row.glob, path)
			}
		}
		for path := range strings.FieldsSeq(row.misses) {
			if allow.MayCall(path) || deny.Denies(path) {
				t.Errorf("%s should miss %s", row.glob, path)
			}
		}
	}
}

func TestGlobsThatWouldDenyNothingAreRefused(t *testing.T) {
	for _, glob := range []string{
		"", "/", "/dev1", "/dev1/", "/dev1/bash", "/dev1/bash/", "/dev1*", "/dev1/bash*", "/a/b/c/*", "//bash/*", "dev1.bash.exec",
		"dev1.bash.*", "/**/exec", "/dev1/**", "/dev1/ bash/*", `\dev1\*`, "/a,b/*", "/a/*,/b/*", "!/dev1/*", "/{a/b,c}/*", "/[a/*",
		"/dév/*", "/a.b/*", "/a/*\n", "'/a/*'", "/" + strings.Repeat("a", 300) + "/*", "/" + strings.Repeat("{a,b}", 7) + "/*",
	} {
		if _, err := acl.Compile(acl.Identity{ID: "a", Deny: []string{glob}}); err == nil || !strings.HasPrefix(err.Error(), "deny: ") {
			t.Errorf("deny %q: got %v", glob, err)
		}
	}
}

func TestNothingIsAllowedByDefault(t *testing.T) {
	for _, p := range []*acl.Policy{{}, compile(t, acl.Identity{Scopes: []string{"*"}})} {
		if p.MayCall("/a/b/c") || p.MayRegister("a") || p.MayPublish("a") || p.MaySubscribe("a") {
			t.Errorf("%+v allows something", p.Identity())
		}
	}
	if (acl.Glob{}).Match("") || (acl.Glob{}).Match("/a/b/c") {
		t.Error("the zero Glob matches")
	}
}

func TestNameRulesAreSeparate(t *testing.T) {
	p := compile(t, acl.Identity{Nodes: []string{"ci-*"}, Publish: []string{"build.*"}, Subscribe: []string{"deploy.done"}})
	for name, want := range map[string][3]bool{
		"ci-1": {true, false, false}, "xci-1": {}, "CI-1": {}, "build.step.done": {false, true, false}, "buildx": {},
		"deploy.done": {false, false, true}, "deployxdone": {},
	} {
		if got := [3]bool{p.MayRegister(name), p.MayPublish(name), p.MaySubscribe(name)}; got != want {
			t.Errorf("%s: register, publish, subscribe = %v, want %v", name, got, want)
		}
	}
}

// In most tools [^p] means "not p". Here it would allow just what was meant to be left out.
func TestCaretClassIsRefused(t *testing.T) {
	for _, identity := range []acl.Identity{{ID: "a", Nodes: []string{"[^p]*"}}, {ID: "a", Allow: []string{"/[^p]*/*"}}} {
		if _, err := acl.Compile(identity); err == nil || !strings.Contains(err.Error(), "[!") {
			t.Errorf("%+v: got %v", identity, err)
		}
	}
}

func TestExplain(t *testing.T) {
	p := compile(t, acl.Identity{Allow: []string{"/a/*", "/b/*"}, Deny: []string{"/*/bash/*"}})
	for path, want := range map[string]string{"/b/fs/x": `allow "/b/*"`, "/a/bash/x": `deny "/*/bash/*"`, "/c/fs/x": "no allow rule matches"} {
		if allowed, rule := p.Explain(path); rule != want || allowed != p.MayCall(path) {
			t.Errorf("%s: %v, %s", path, allowed, rule)
		}
	}
}

func TestPolicyKeepsItsOwnCopy(t *testing.T) {
	identity := acl.Identity{Scopes: []string{"a"}, Resources: map[string][]string{"r": {"read"}}}
	p := compile(t, identity)
	identity.Scopes[0], identity.Resources["r"][0] = "*", "write"
	if got := p.Identity(); got.Scopes[0] != "a" || got.Resources["r"][0] != "read" {
		t.Errorf("the policy changed: %+v", got)
	}
}

func TestAccessControl(t *testing.T) {
	alice := acl.Identity{ID: "alice", Scopes: []string{"a", "fs:*"}, Resources: map[string][]string{
		"service": {"read"}, "project:abc": {"write"}, "empty": {},
	}}
	admin := acl.Identity{ID: "root", Scopes: []string{"*"}}
	for _, row := range []struct {
		identity        acl.Identity
		access, missing string
	}{
		{acl.Identity{}, `{}`, ""},
		{acl.Identity{}, `{"required_scopes_any":[]}`, ""},
		{alice, `{"required_scopes":["a"]}`, ""},
		{alice, `{"required_scopes":["a","b"]}`, `scope "b"`},
		{alice, `{"requiredScopes":["A"]}`, `scope "A"`},
		{alice, `{"requiredScopes":["fs:read"]}`, `scope "fs:read"`},
		{alice, `{"requiredScopes":["*"]}`, `scope "*"`},
		{alice, `{"requiredScopesAny":["b","a"]}`, ""},
		{alice, `{"required_scopes":["a"],"required_scopes_any":["b","c"]}`, "one of"},
		{alice, `{"resource_type":"service","resource_action":"read"}`, ""},
		{alice, `{"resourceType":"project","resourceAction":"write"}`, ""},
		{alice, `{"resourceType":"project:abc","resourceAction":"write"}`, ""},
		{alice, `{"resourceType":"project:ab","resourceAction":"write"}`, "write"},
		{alice, `{"resourceType":"proj","resourceAction":"write"}`, "write"},
		{alice, `{"resourceType":"project","resourceAction":"read"}`, `action "read"`},
		{alice, `{"resourceType":"project"}`, ""},
		{alice, `{"resourceType":"empty"}`, "no resource"},
		{alice, `{"resourceAction":"write"}`, ""},
		{alice, `{"resourceAction":"delete"}`, "any resource"},
		{admin, `{"requiredScopes":["x"],"requiredScopesAny":["y"]}`, ""},
		{admin, `{"resourceType":"service"}`, "no resource"},
	} {
		var access acl.AccessControl
		if err := json.Unmarshal([]byte(row.access), &access); err != nil {
			t.Fatal(err)
		}
		err := access.Check(row.identity)
		if (err == nil) != (row.missing == "") || err != nil && !strings.Contains(err.Error(), row.missing) {
			t.Errorf("%s for %s: got %v, want %q", row.access, row.identity.ID, err, row.missing)
		}
	}
}

func TestAccessControlJSON(t *testing.T) {
	for want, access := range map[string]acl.AccessControl{
		`{"required_scopes":[],"required_scopes_any":null,"resource_type":null,"resource_action":null}`: {RequiredScopesAny: []string{}},
		`{"required_scopes":["a"],"required_scopes_any":["b"],"resource_type":"t","resource_action":"r"}`: {
			RequiredScopes: []string{"a"}, RequiredScopesAny: []string{"b"}, ResourceType: "t", ResourceAction: "r",
		},
	} {
		got, _ := json.Marshal(access)
		var back acl.AccessControl
		if err := json.Unmarshal(got, &back); err != nil || string(got) != want || back.IsZero() != access.IsZero() {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
	for _, bad := range []string{
		`{"required_scope":["a"]}`, `{"RequiredScopes":["a"]}`, `{"requiredScopes":"a"}`, `{"resourceType":1}`, `["a"]`, `"a"`,
		`{"required_scopes":["a"],"requiredScopes":[]}`, `{"required_scopes":["a"],"required_scopes":[]}`,
	} {
		if err := json.Unmarshal([]byte(bad), new(acl.AccessControl)); err == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}

var simpleGlob = regexp.MustCompile(`^[a-zA-Z0-9_./*?-]*$`)

// FuzzGlob compares globs of * and ? with regular expressions. Any other must
// merely not panic.
func FuzzGlob(f *testing.F) {
	for _, row := range pathRows {
		for path := range strings.FieldsSeq(row.matches + " " + row.misses) {
			f.Add(row.glob, path)
		}
	}
	f.Add(strings.Repeat("*a", 100)+"b*", strings.Repeat("a", 500))
	f.Add(strings.Repeat("*{a,aa}", 6)+"b*", strings.Repeat("a", 500))
	f.Add("{a,aa}{a,aa}"+strings.Repeat("*{A,aa}", 4)+"b*", strings.Repeat("a", 5000)) // all but endless, if it backtracks
	for _, pattern := range []string{"{a,{b,c}d,}e", `{a\,b,[,}]}`, `\{a,b}`, "*{*,a}", "{}", "{a", "a},{b}"} {
		for _, text := range []string{"", "e", "cde", "a,b", "}", "{a,b}", "a},b"} {
			f.Add(pattern, text)
		}
	}
	f.Fuzz(func(t *testing.T, pattern, text string) {
		compare := func(glob acl.Glob, expression, char string) {
			got := glob.Match(text)
			if !simpleGlob.MatchString(pattern + text) {
				return
			}
			expression = strings.NewReplacer(".", `\.`, "*", char+"*", "?", char, "\x00", ".+").Replace(expression)
			if want := regexp.MustCompile("^" + expression + "$").MatchString(text); got != want {
				t.Errorf("%q on %q: got %v, want %v", pattern, text, got, want)
			}
		}
		if glob, err := acl.NameGlob(pattern); err == nil {
			compare(glob, pattern, ".")
			// On short texts the library can be trusted to finish with the groups left in.
			if whole, err := library.Compile(pattern); err != nil || len(text) < 12 && whole.Match(text) != glob.Match(text) {
				t.Errorf("%q on %q: the library disagrees (%v)", pattern, text, err)
			}
		}
		if glob, err := acl.PathGlob(pattern); err == nil {
			expression := "/" + strings.TrimPrefix(pattern, "/")
			if prefix, ok := strings.CutSuffix(expression, "/*"); ok {
				expression = prefix + "/\x00"
			}
			compare(glob, expression, "[^/]")
		}
	})
}

func BenchmarkMayCall(b *testing.B) {
	p := compile(b, acl.Identity{Allow: []string{"/ci-*/*", "/*/fs/*"}, Deny: []string{"/*/bash/*"}})
	b.ReportAllocs()
	for b.Loop() {
		if !p.MayCall("/dev1/fs/readFile") {
			b.Fatal("denied")
		}
	}
}
