//go:build unix

package worker_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker"
)

func withOps(t *testing.T, text string) worker.Config {
	config := worker.Config{Root: t.TempDir(), OpsFile: filepath.Join(t.TempDir(), "ops.toml")}
	check(t, os.WriteFile(config.OpsFile, []byte(text), 0o644))
	return config
}

// declare offers /my/op, which needs the scope my:run.
func declare(t *testing.T, command string, keys ...string) desk {
	return openDesk(t, withOps(t, "[operations.'/my/op']\nscopes = ['my:run']\ncommand = '''"+command+"'''\n"+strings.Join(keys, "\n")))
}

func TestADeclaredOperationGetsItsInputOnStdinAlone(t *testing.T) {
	t.Parallel()
	d := declare(t, `echo "{\"by\": \"$ALKNET_CALLER $ALKNET_OPERATION $X\", \"got\": $(cat)}"; echo noise >&2`,
		`env.X = "set"`, `input_schema = '{"required": ["text"]}'`)
	const input = `{"n":9007199254740993,"text":"$(touch made); ' \" é\n"}`
	equal(t, string(call[json.RawMessage](d, "/my/op", json.RawMessage(input))), `{"by":"ann /my/op set","got":`+input+`}`)
	d.holds(tree{})
	d.refuses("/my/op", object{}, callproto.CodeInvalidInput, "text")
	d.as("bob", api.ScopeExec).refuses("/my/op", object{"text": ""}, callproto.CodeForbidden, "my:run")
}

func TestWhatADeclaredCommandPrintsIsItsResult(t *testing.T) {
	t.Parallel()
	equal(t, call[any](declare(t, "true"), "/my/op", nil), nil)
	equal(t, call[any](declare(t, `printf '\357\273\277[1,\r\n2]\r\n'`), "/my/op", nil), any([]any{1.0, 2.0}))
	equal(t, call[any](declare(t, "echo 1", `output = "text"`), "/my/op", nil), "1\n")
	declare(t, "echo 1; echo 2").refuses("/my/op", nil, api.CodeBadOutput, `output = "text"`)
	declare(t, `printf '"\351"'`).refuses("/my/op", nil, api.CodeBadOutput, "UTF-8")
	declare(t, "yes").refuses("/my/op", nil, api.CodeBadOutput, "8 MiB")
	failing := declare(t, "echo FAIL; echo no disk >&2; exit 3")
	failing.refuses("/my/op", nil, api.CodeCommandFailed, "status 3", "no disk")
	_, err := try[any](failing, "/my/op", nil)
	equal(t, string(callproto.AsError(err).Details), `{"exitCode":3,"stdout":"FAIL","stderr":"no disk"}`)
	declare(t, "sleep 600", `timeout = "50ms"`).refuses("/my/op", nil, callproto.CodeTimeout, "50ms")
}

func TestADeclaredSubscriptionSendsEachLineAsItComes(t *testing.T) {
	t.Parallel()
	d := declare(t, `sleep 600 & echo $! >pids; printf '1\r\n\n"two"\n'; wait`, `type = "subscription"`)
	next, unsubscribe := follow[any](d, "/my/op", nil)
	equal(t, []any{next(), next()}, []any{1.0, "two"})
	unsubscribe()
	equal(t, living(t, d.pids(1)...), nil)
	declare(t, "echo 1; exit 2", `type = "subscription"`).refuses("/my/op", nil, api.CodeCommandFailed, "status 2")
}

func TestTheDocumentedOpsFileLoadsHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "python3")
	manual, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "worker.md"))
	check(t, err)
	_, text, _ := strings.Cut(string(manual), "```toml\n")
	text, _, _ = strings.Cut(text, "```")
	windows := "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n")
	for _, saved := range []string{text, windows, utf16LE(windows)} {
		d := openDesk(t, withOps(t, saved))
		equal(t, call[int](d, "/text/count", object{"text": "café"}), 4)
		test := d.Registry.Specs()[slices.IndexFunc(d.Registry.Specs(), func(s registry.OperationSpec) bool { return s.Name == "/ci/test" })]
		equal(t, []any{test.Type, test.Timeout, test.AccessControl.RequiredScopes}, []any{registry.Mutation, 10*time.Minute + 5*time.Second, []string{"ci:run"}})
	}
	config := withOps(t, text)
	config.ReadOnly = true
	openDesk(t, config).refuses("/ci/test", nil, callproto.CodeNotFound)
}

func TestAFaultInTheOpsFileNamesItsLine(t *testing.T) {
	t.Parallel()
	const head, good = "[operations.'/my/op']\n", "[operations.'/my/op']\ncommand = 'true'\nscopes = []\n"
	for text, phrases := range map[string][]string{
		"":                          {"no operation"},
		"version = 2\nnew = 1":      {":1", "version 2"},
		head + "command = 'true'":   {":1", "scopes is missing"},
		head + "scopes = []":        {":1", "command must be"},
		head + "scopes = ['a, b']":  {":2", "quotes of its own"},
		head + "scopes = 'a'":       {":2", "list"},
		"[operations.op]":           {":1", "/service/op"},
		"[operations.'/bash/exec']": {":1", "built in"},
		good + "scope = ['a']":      {":4", "unknown key"},
		good + "audit = 'a'":        {":4", "list"},
		good + "audit = ['a, b']":   {":4", "quotes of its own"},
		good + "audit = ['a.']":     {":4", "not a field"},
		good + "audit = ['a.nme']\ninput_schema.properties.a.properties.name = {}": {":4", `no property "nme"`},
		good + "audit = ['a']\ninput_schema.properties.a.type = 'object'":          {":4", `"a.name"`},
		good + "type = 'stream'":                                     {":4", "subscription"},
		good + "timeout = '30'":                                      {":4", "unit"},
		good + "timeout = 30":                                        {":4", "quotes"},
		good + "dir = 'nowhere'":                                     {":4", "not a folder"},
		good + "env.'A=B' = ''":                                      {"A=B"},
		good + "input_schema = '{'":                                  {":4", "JSON"},
		good + "input_schema.type = 1":                               {"input schema"},
		head + "scopes = []\ncommand = ['make test']":                {":3", "no program"},
		good + "[operations.'my.op']\ncommand = 'true'\nscopes = []": {":4", "twice"},
	} {
		if worker, err := worker.Open(withOps(t, text)); err == nil {
			worker.Close()
			t.Errorf("%q was accepted", text)
		} else {
			mentions(t, err.Error(), append(phrases, "ops.toml")...)
		}
	}
}
