//go:build interop

package thespian

import (
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
)

func TestExample(t *testing.T) {
	example := bridgetest.StartExample(t, bridgetest.StartHead(t), "thespian",
		`["go", "run", "../interop/thespian"]`, fmt.Sprintf(`["go", "-C", %q, "run", "../interop/thespian"]`, bridgetest.Path("examples")))
	example.Call("/echo/say", `["hello", 42]`).Is(`["say","hello",42]`)
	example.Call("/echo/log", `"a line"`).Is(`null`)
	job := example.Call("/jobs/start").Like(`{"from":"*","message":"ready"}`)[0]
	example.Call("/actor/send", to(job, `["count",1]`)).Like(`{"from":"*","message":1}`)
}
