package mcpserve

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/registry"
)

func TestToolNamesAreAcceptableAndNeverCollide(t *testing.T) {
	t.Parallel()
	if name := toolName("/dev-1/fs/read_file"); name != "dev-1__fs__read_file" {
		t.Errorf("a plain path became %q", name)
	}
	acceptable := regexp.MustCompile(`^[A-Za-z0-9_-]{1,51}$`)
	long := strings.Repeat("x", 30)
	segments := []string{"a", "A", "_", "a_", "_a", "a_a", "a__a", "a-a", long + "1" + long, long + "2" + long}
	paths := map[string]string{}
	for _, node := range segments {
		for _, service := range segments {
			for _, op := range append(segments, "a.a") {
				path := "/" + node + "/" + service + "/" + op
				name := toolName(path)
				if other, taken := paths[name]; taken || !acceptable.MatchString(name) {
					t.Errorf("%s is named %q, as is %q", path, name, other)
				}
				paths[name] = path
			}
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		path := rapid.StringMatching(`(/[a_-]{1,20}){3}(\.a)?`).Draw(t, "path")
		name := toolName(path)
		if !acceptable.MatchString(name) || strings.Contains(name, separator) && "/"+strings.ReplaceAll(name, separator, "/") != path {
			t.Errorf("%s is named %q", path, name)
		}
	})
}

func TestAHashedNameLeadsBackToItsNode(t *testing.T) {
	for _, path := range []string{"/a/b/c.d", "/_a/b/c", "/a__b/c/d", "/a-b/_c/d", "/" + strings.Repeat("n", 64) + "/b/c", "/dev1/b/" + strings.Repeat("o", 64)} {
		text, hashed := globFor(toolName(path))
		glob, err := acl.PathGlob(text)
		if !hashed || err != nil || !glob.Match(path) {
			t.Errorf("%s is named %s, and sought with %q: %v", path, toolName(path), text, err)
		}
	}
}

func TestEveryInputSchemaBecomesAnObject(t *testing.T) {
	t.Parallel()
	for schema, want := range map[string]string{
		``:                           `{"properties":{},"type":"object"}`,
		`{"properties":{"a":true}}`:  `{"properties":{"a":{}},"type":"object"}`,
		`{"type":["null","object"]}`: `{"properties":{},"type":"object"}`,
		`{"type":"string"}`:          `{"properties":{"input":{"type":"string"}},"required":["input"],"type":"object"}`,
	} {
		got, err := json.Marshal(describe(registry.OperationSpec{Name: "/a/b/c", InputSchema: []byte(schema)}).InputSchema)
		if err != nil || string(got) != want {
			t.Errorf("%s became %s, %v", schema, got, err)
		}
	}
}
