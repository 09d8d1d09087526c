//go:build interop

package interop_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestAGeneratedPythonClientHasEveryOperationAndCalls(t *testing.T) {
	t.Parallel()
	h, document := describedHead(t)
	project := t.TempDir()
	within := func(name string) string { return filepath.Join(project, name) }
	output(t, command(t, "", testkit.Tool(t, "python3"), "-m", "venv", within("venv")))
	output(t, command(t, "", within("venv/bin/pip"), "install", "--quiet", "openapi-python-client==0.29.1"))

	testkit.Must(t, os.WriteFile(within("openapi.json"), []byte(document), 0o600))
	testkit.Must(t, os.WriteFile(within("config.yml"), []byte("post_hooks: []"), 0o600))
	// The generator only warns of an endpoint that it drops.
	output(t, command(t, "", within("venv/bin/openapi-python-client"), "generate", "--fail-on-warning", "--meta", "none",
		"--path", within("openapi.json"), "--config", within("config.yml"), "--output-path", within("generated")))

	program := command(t, "", within("venv/bin/python"), "testdata/generated_calls.py", "http://"+h.Addr(), testkit.Token(h.Admin))
	program.Env = append(program.Env, "PYTHONPATH="+project)
	wantOutput(t, program, "42 hi red leaf INVALID_INPUT")
}
