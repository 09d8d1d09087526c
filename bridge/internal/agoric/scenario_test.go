package agoric

import (
	"bufio"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
)

// A capture has the bridge's lines after "> " and the vat's after "< ".
const capture = "testdata/vat.txt"

const operations = `
operations = [
  {path = "/root/add", object = 1},
  {path = "/root/echo", object = 1},
  {path = "/root/note", object = 1, result = "none"},
  {path = "/root/quick", object = 1, timeout = "50ms"},
  {path = "/root/call", object = 1, method = "*"},
]`

func start(t *testing.T, address, settings string) *bridgetest.Bridge {
	return bridgetest.Start(t, New, fmt.Sprintf("address = 'tcp://%s'\n%s%s", address, settings, operations))
}

func callOn(ref, method, args string) string {
	return fmt.Sprintf(`{"ref":%q,"method":%q,"args":%s}`, ref, method, args)
}

// scenario runs against the real vat, and against its capture.
func scenario(b *bridgetest.Bridge) {
	b.Call("/root/add", `[1,2]`).Is(`3`)
	b.Call("/root/add", `[9007199254740993,{"$bigint":"1"}]`).Is(`{"$bigint":"9007199254740994"}`)
	const awkward = `["a;b:c\n",1.5,{"$float":"NaN"},{"$undefined":true},{"$error":{"name":"TypeError","message":"m"}},{"@qclass":"slot","index":0}]`
	b.Call("/root/echo", awkward).Is(awkward)
	b.Call("/root/note", `"unanswered"`).Is(`null`)
	b.Call("/root/call", `{"method":"notes"}`).Is(`["unanswered"]`)
	b.Call("/root/call", `{"method":"fail","args":["too far"]}`).
		Fails(fault.CodeRemoteError, "RangeError: too far").Details(`{"$error":{"name":"RangeError","message":"too far"}}`)
	b.Call("/root/call", `{"method":"absent"}`).Fails(fault.CodeRemoteError, "TypeError")

	counter := b.Call("/root/call", `{"method":"makeCounter","args":[10]}`).Like(`{"$ref":"*"}`)[0]
	b.Call("/ref/call", callOn(counter, "add", `[5]`)).Is(`15`)
	b.Call("/root/call", `{"method":"read","args":[{"$ref":"`+counter+`"}]}`).Is(`15`)
	b.Call("/root/echo", `{"$ref":"`+counter+`"}`).Is(`[{"$ref":"` + counter + `"}]`)
	b.Call("/root/call", `{"method":"shared"}`).Like(`{"10":[2],"2":[1],"a":{"$ref":"*"},"b":{"@qclass":"mine","list":[1]},"c":[2],"d":{"$ref":"*"}}`)

	b.Call("/root/call", `{"method":"makeCounter","args":[1],"then":[{"method":"fork"},{"method":"add","args":[2]}]}`).Is(`3`)
	b.Call("/root/call", `{"method":"fail","args":["first"],"then":[{"method":"add"}]}`).Fails(fault.CodeRemoteError, "first")

	// A promise of each side's making, both used before they are resolved.
	theirs := b.Call("/root/call", `{"method":"gate"}`).Like(`{"opened":{"$ref":"*"}}`)[0]
	ours := b.Call("/root/call", `{"method":"slowCounter","result":"promise"}`).Like(`{"$ref":"*"}`)[0]
	sum := b.Call("/ref/call", `{"ref":"`+ours+`","method":"add","args":[1],"result":"promise"}`).Like(`{"$ref":"*"}`)[0]
	b.Call("/root/call", `{"method":"open","args":["sesame"]}`).Is(`null`)
	b.Call("/ref/await", `{"ref":"`+theirs+`"}`).Is(`"sesame"`)
	b.Call("/ref/await", `{"ref":"`+sum+`"}`).Is(`101`)
	b.Call("/ref/call", callOn(ours, "add", `[1]`)).Is(`102`)
}

// ourPromise finds the numbers that the bridge counts on from the clock.
var ourPromise = regexp.MustCompile(`rp[+-]\d{16}`)

func firstPromise(line string) int64 {
	number, _ := strconv.ParseInt(strings.TrimLeft(ourPromise.FindString(line), "rp+-"), 10, 64)
	return number
}

func TestCapturedVat(t *testing.T) {
	t.Parallel()
	script, played := bridgetest.CapturedLines(capture), make(chan struct{}, 1)
	server := bridgetest.Serve(t, func(conn net.Conn) {
		var shift int64
		renumber := func(line string) string {
			return ourPromise.ReplaceAllStringFunc(line[2:], func(slot string) string { return fmt.Sprint(slot[:3], firstPromise(slot)+shift) })
		}
		sent := bufio.NewScanner(conn)
		for i, line := range script {
			if line[0] == '<' {
				fmt.Fprintln(conn, renumber(line))
				continue
			}
			if !sent.Scan() {
				return
			}
			if i == 0 {
				shift = firstPromise(sent.Text()) - firstPromise(line)
			}
			if sent.Text() != renumber(line) {
				t.Errorf("the bridge sent %s\nwhere the real vat got %s", sent.Text(), renumber(line))
				_ = conn.Close()
				return
			}
		}
		played <- struct{}{}
	})
	scenario(start(t, server.Addr().String(), ""))
	bridgetest.Receive(t, played)
}
