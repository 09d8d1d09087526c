package input_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/input"
)

const schema = `{
	"$defs": {"count": {"type": "integer"}, "loop": {"anyOf": [{"$ref": "#/$defs/loop"}, {"$ref": "#/$defs/loop"}]}},
	"required": ["path"],
	"properties": {
		"path": {"type": "string", "description": "a file"},
		"note": {"type": ["null", "string"]},
		"limit": {"$ref": "#/$defs/count"},
		"loop": {"$ref": "#/$defs/loop"},
		"all": {"type": "boolean"},
		"level": {"enum": ["1", "2"]},
		"tags": {"type": ["null", "array"], "items": {"type": "string"}},
		"env": {"type": "object", "additionalProperties": {"type": "string"}},
		"size": {"type": "object", "properties": {"rows": {"anyOf": [{"type": "number"}, {"type": "null"}]}}},
		"a.b": {"type": "string"}
	}}`

func build(stdin string, arguments ...string) (string, error) {
	in, err := input.Parse(arguments, strings.NewReader(stdin))
	if err != nil {
		return "", err
	}
	built, err := in.JSON(input.ParseSchema([]byte(schema)))
	return string(built), err
}

func TestArguments(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{"in.json": "\ufeff{\"a\":\r\n1.0}\r\n", "text": "12\r\n"} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for arguments, want := range map[string]string{
		``:                           `{}`,
		`path=123 note=null`:         `{"note":"null","path":"123"}`,
		`path=a=b&<c> note=@me`:      `{"note":"@me","path":"a=b&<c>"}`,
		`path= note="x"`:             `{"note":"\"x\"","path":""}`,
		`path=a.json`:                `{"path":"a.json"}`,
		`limit=9007199254740993`:     `{"limit":9007199254740993}`,
		`limit=many all=1`:           `{"all":"1","limit":"many"}`,
		`all=True level=1`:           `{"all":true,"level":"1"}`,
		`tags=1 tags=[x]`:            `{"tags":["1","[x]"]}`,
		`tags=["a","b"]`:             `{"tags":["a","b"]}`,
		`env.N=1 env.x.y=true`:       `{"env":{"N":"1","x.y":"true"}}`,
		`size.rows=24 a.b=1`:         `{"a.b":"1","size":{"rows":24}}`,
		`loop=1 other=true zip=0123`: `{"loop":1,"other":true,"zip":"0123"}`,
		`path:=null other:="1"`:      `{"other":"1","path":null}`,
		`other@=text`:                `{"other":"12\r\n"}`,
		`{"x":"a=b"}`:                `{"x":"a=b"}`,
		`-7`:                         `-7`,
		`@in.json`:                   `{"a":1.0}`,
		`in.json`:                    `{"a":1.0}`,
	} {
		if got, err := build("", strings.Fields(arguments)...); err != nil || got != want {
			t.Errorf("%s: got %s, %v; want %s", arguments, got, err, want)
		}
	}
}

func TestStandardInputInUTF16(t *testing.T) {
	for _, stdin := range []string{"\xff\xfe\"\x00\xe9\x00\"\x00", "\xfe\xff\x00\"\x00\xe9\x00\""} {
		if got, err := build(stdin, "-"); err != nil || got != `"é"` {
			t.Errorf("%q: got %s, %v", stdin, got, err)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for _, test := range []struct{ arguments, stdin, want string }{
		{"command=go version", "", `"version" is not key=value`},
		{"=1", "", "is not key=value"},
		{"path=a path=b", "", "path is given twice"},
		{"env={} env.A=1", "", "both whole and as env.A"},
		{"path=\xe9", "", "not UTF-8"},
		{"limit:=x", "", "the value of limit is not valid JSON"},
		{"{} path=a", "", "follows the JSON input"},
		{"{path:1}", "", "line 1, column 2"},
		{"-", "{\"a\":1,\n \"a\":2}", "line 2, column 2: duplicate"},
		{"-", "{} {}", "standard input is not valid JSON"},
		{"-", "\n", "standard input is empty"},
		{"-", "{\"a\": [1,\n]}", "line 1, column 9: remove the comma"},
		{"-", "{\"a\": 1,\n}", "line 1, column 8: remove the comma"},
		{"-", "// note\n{}", "no comments"},
		{"-", "```json\n{}\n```", "Markdown fence"},
		{"-", `{"a": NaN}`, "no NaN"},
		{"-", `{"a": True}`, "write true"},
		{`{"path":"C:\Users"}`, "", "write a backslash as"},
		{"{“a”:1}", "", "plain"},
		{"'{a:1}'", "", "not valid JSON"},
		{"{a:1}", "", "if the shell removed them"},
		{`{"path":"a.json`, "", "ends early"},
		{"@missing", "", "missing"},
	} {
		_, err := build(test.stdin, strings.Fields(test.arguments)...)
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q: got %v, want %q", test.arguments, err, test.want)
		}
	}
}

func TestFields(t *testing.T) {
	got := input.ParseSchema([]byte(schema)).Fields()[:3]
	want := []input.Field{
		{Name: "path", Type: "string", Description: "a file", Required: true},
		{Name: "a.b", Type: "string"},
		{Name: "all", Type: "boolean", Values: []string{"true", "false"}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
