//go:build interop

package agoric

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

func startVat(t *testing.T, port string) (*bridgetest.Process, string) {
	npm, dir := testkit.Tool(t, "npm"), bridgetest.Path("interop/agoric")
	bridgetest.Run(t, testkit.Root(), testkit.Tool(t, "make"), "bridge/interop/agoric/node_modules/.installed")
	bridgetest.Run(t, dir, npm, "run", "build")
	vat := bridgetest.Spawn(t, testkit.Tool(t, "node"), filepath.Join(dir, "dist/peer.js"), port)
	return vat, vat.Await(`tcp://(\S+)\n`)
}

func recordLines(t *testing.T, lines io.Writer, address string) string {
	relay := func(mark string, from, to net.Conn) {
		defer to.Close()
		for scanner := bufio.NewScanner(from); scanner.Scan(); {
			fmt.Fprintln(lines, mark, scanner.Text())
			fmt.Fprintln(to, scanner.Text())
		}
	}
	return bridgetest.Serve(t, func(bridge net.Conn) {
		vat := bridgetest.Must(net.Dial("tcp", address))
		go relay("<", vat, bridge)
		relay(">", bridge, vat)
	}).Addr().String()
}

func TestRealVat(t *testing.T) {
	_, address := startVat(t, "0")
	if lines := bridgetest.Capture(t, capture, "the comms vat of @agoric/swingset-vat 0.11.0"); lines != nil {
		address = recordLines(t, lines, address)
	}
	scenario(start(t, address, ""))
}

func TestRealVatRestarts(t *testing.T) {
	vat, address := startVat(t, "0")
	b := start(t, address, "")
	b.Call("/root/add", `[1,2]`).Is(`3`)
	vat.Kill()
	b.AwaitOffline()
	b.Call("/root/add", `[1,2]`).Fails(callproto.CodeUnavailable, "")
	_, port, _ := net.SplitHostPort(address)
	startVat(t, port)
	b.AwaitSession(2)
	b.Call("/root/add", `[2,2]`).Is(`4`)
}

func TestExample(t *testing.T) {
	_, address := startVat(t, "0")
	example := bridgetest.StartExample(t, bridgetest.StartHead(t), "agoric", "127.0.0.1:8021", address)
	example.Call("/root/add", `[1, 2]`).Is(`3`)
	counter := example.Call("/root/makeCounter", `[10]`).Like(`{"$ref":"*"}`)[0]
	example.Call("/ref/call", callOn(counter, "add", `[5]`)).Is(`15`)
	example.Call("/root/call", `{"method":"makeCounter","args":[1],"then":[{"method":"add","args":[2]}]}`).Is(`3`)
}
