package agoric

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

// vat is the far end of the bridge's connections, played line by line.
type vat struct {
	*bridgetest.Bridge
	t     *testing.T
	lines chan sentLine
	conn  net.Conn // that of the last line
}

type sentLine struct {
	text string
	conn net.Conn
}

func startPlayed(t *testing.T, settings string) *vat {
	lines := make(chan sentLine, 100)
	server := bridgetest.Serve(t, func(conn net.Conn) {
		for sent := bufio.NewScanner(conn); sent.Scan(); {
			lines <- sentLine{sent.Text(), conn}
		}
	})
	return &vat{Bridge: start(t, server.Addr().String(), settings), t: t, lines: lines}
}

// expect takes the next line, in which * is a new promise's number. It returns that number.
func (v *vat) expect(want string) string {
	v.t.Helper()
	got := bridgetest.Receive(v.t, v.lines)
	before, after, _ := strings.Cut(want, "*")
	number := strings.TrimSuffix(strings.TrimPrefix(got.text, before), after)
	if v.conn = got.conn; got.text != strings.Replace(want, "*", number, 1) {
		v.t.Fatalf("the bridge sent %s, want %s", got.text, want)
	}
	return number
}

// answer makes a call, and writes reply with its promise's number for each *.
func (v *vat) answer(reply string) bridgetest.Outcome {
	v.t.Helper()
	wait := v.Begin("/root/add", `[]`)
	number := v.expect("deliver:ro+1:add:rp-*;[]")
	fmt.Fprintln(v.conn, strings.ReplaceAll(reply, "*", number))
	return wait()
}

func TestPipelineTakesOneRoundTrip(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "")
	wait := v.Begin("/root/call", `{"method":"a","then":[{"method":"b","args":[1]},{"method":"c"}]}`)
	a := v.expect("deliver:ro+1:a:rp-*;[]")
	b := v.expect("deliver:rp-" + a + ":b:rp-*;[1]")
	c := v.expect("deliver:rp-" + b + ":c:rp-*;[]")
	fmt.Fprintf(v.conn, "resolve:data:rp+%s;1\nresolve:data:rp+%s;3\n", a, c)
	wait().Is(`3`)
}

func TestReferenceBelongsToWhoeverReceivedIt(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "")
	held := v.answer(`resolve:data:rp+*:ro-20:rp-40;[{"@qclass":"slot","index":0},{"@qclass":"slot","index":1}]`).Like(`[{"$ref":"*"},{"$ref":"*"}]`)

	bob := v.Head.Dial("bob", "--role", "admin")
	bob.Call("/ref/list", `{}`).Is(`{"refs":[]}`)
	for _, ref := range append(held, "ro-20", "ro+1") {
		bob.Call("/ref/call", callOn(ref, "take", `[]`)).Fails(codeUnknownReference, "")
		bob.Call("/ref/await", `{"ref":"`+ref+`"}`).Fails(codeUnknownReference, "")
		bob.Call("/root/echo", `{"$ref":"`+ref+`"}`).Fails(codeUnknownReference, "")
		bob.Call("/ref/release", `{"refs":["`+ref+`"]}`).Is(`{"released":0}`)
	}
	for _, method := range []string{"a:rp-1:ro+20", "a;[]", "a\ndeliver", ""} {
		bob.Call("/root/call", fmt.Sprintf(`{"method":%q}`, method)).Fails(callproto.CodeInvalidInput, "printable text")
	}

	// Nothing of the above reached the vat, and the references still work.
	v.Call("/ref/call", `{"ref":"`+held[1]+`","method":"take","args":[{"$ref":"`+held[0]+`"}],"result":"none"}`).Is(`null`)
	v.expect(`deliver:rp+40:take::ro+20;[{"@qclass":"slot","index":0}]`)
}

func TestArgumentCannotBecomeALineOfItsOwn(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "")
	for _, lineEnd := range []string{`\n`, `\r`, `\u0085`, `\u2028`, `\u2029`} {
		args := `["` + lineEnd + `deliver:ro+20:take:;[]` + lineEnd + `é"]`
		v.Call("/root/call", `{"method":"echo","result":"none","args":`+args+`}`).Is(`null`)
		v.expect("deliver:ro+1:echo:;" + args)
	}
}

func TestOversizeResultCostsOneCall(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "")
	ref := v.answer("resolve:object:rp+*:ro-20;").Like(`{"$ref":"*"}`)[0]
	v.answer("resolve:data:rp+*"+strings.Repeat(":ro-21", maxSlots+1)+";[]").Fails(callproto.CodeTooLarge, "1024 references").Retryable(false)
	v.answer(`resolve:reject:rp+*;"`+strings.Repeat("x", maxLine+maxLine/4)+`"`).Fails(callproto.CodeTooLarge, "4194304 bytes")
	v.answer("resolve:data:rp+*;1\r").Is(`1`)
	v.Call("/ref/list", `{}`).Is(`{"refs":["` + ref + `"]}`)
}

func TestFullTableRefusesCallsAndLosesNothing(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "max_references = 2")
	first := v.answer("resolve:object:rp+*:ro-20;").Like(`{"$ref":"*"}`)[0]
	v.answer("resolve:object:rp+*:ro-20;").Is(`{"$ref":"` + first + `"}`)
	second := v.answer("resolve:object:rp+*:ro-21;").Like(`{"$ref":"*"}`)[0]
	v.Call("/root/add", `["refused"]`).Fails(callproto.CodeOverloaded, "/ref/release").Retryable(true)

	v.Call("/ref/release", `{"refs":["`+second+`"]}`).Is(`{"released":1}`)
	v.Call("/ref/list", `{}`).Is(`{"refs":["` + first + `"]}`)
	v.answer("resolve:data:rp+*;1").Is(`1`)
	v.Call("/ref/release", `{"all":true}`).Is(`{"released":1}`)
	v.Call("/ref/call", callOn(first, "add", `[]`)).Fails(codeUnknownReference, "released")
}

func TestMisbehavingVat(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "")
	ref := v.answer("resolve:object:rp+*:ro-20;").Like(`{"$ref":"*"}`)[0]

	// A bad value costs one call.
	v.answer("resolve:data:rp+*;{").Fails(fault.CodeBadReply, "")
	v.answer(`resolve:data:rp+*;{"@qclass":"slot","index":0}`).Fails(fault.CodeBadReply, "points nowhere")
	v.answer("resolve:data:rp+*;1\nresolve:data:rp+*;2").Is(`1`)
	v.answer("deliver:ro+5:poke:rp-41;[]\nresolve:data:rp+*;1").Is(`1`)
	v.expect(`resolve:reject:rp+41;{"@qclass":"error","name":"TypeError","message":"the bridge exports no objects"}`)
	v.Call("/root/echo", `"`+strings.Repeat("x", maxLine)+`"`).Fails(callproto.CodeTooLarge, "comms wire")

	// A bad line costs the connection.
	for i, bad := range []struct{ reply, words string }{
		{"reject:rp+*:{}", "no semicolon"},
		{"resolve:object:rp+*:ro+3;", "never gave it"},
		{strings.Repeat("x", maxLine), "a line of more than"},
	} {
		v.answer(bad.reply).Fails(callproto.CodeUnavailable, bad.words).Retryable(false)
		v.AwaitSession(i + 2)
	}
	v.Call("/ref/call", callOn(ref, "add", `[]`)).Fails(codeUnknownReference, "earlier connection")

	wait := v.Begin("/root/add", `[]`)
	number := v.expect("deliver:ro+1:add:rp-*;[]")
	fmt.Fprintf(v.conn, "resolve:data:rp+%s;12", number) // of 1234
	_ = v.conn.Close()
	wait().Fails(callproto.CodeUnavailable, "closed the connection")
	v.AwaitSession(5)
	v.Call("/root/quick", `[]`).Fails(callproto.CodeTimeout, "")
}

func TestStoppingLetsACallFinish(t *testing.T) {
	t.Parallel()
	v := startPlayed(t, "")
	wait := v.Begin("/root/add", `[]`)
	number := v.expect("deliver:ro+1:add:rp-*;[]")
	go v.Stop()
	testkit.Eventually(t, "new calls to be refused", func() bool { return v.Call("/ref/list", `{}`).Err != nil })
	fmt.Fprintf(v.conn, "resolve:data:rp+%s;1\n", number)
	wait().Is(`1`)
}

func TestBadConfigs(t *testing.T) {
	const address = "address = 'tcp://127.0.0.1:1'\n"
	bridgetest.RefusesConfigs(t, New, map[string]string{
		operations: "set either address",
		address:    "no [[operations]]",
		address + `operations = [{path = "/a/b"}]`:                               "set object",
		address + `operations = [{path = "/a/b", object = -1}]`:                  "line 2",
		address + `operations = [{path = "/ref/b", object = 1}]`:                 "the bridge's own",
		address + `operations = [{path = "/a/b", object = 1, method = "a:b"}]`:   "without : or ;",
		address + `operations = [{path = "/a/b", object = 1, result = "later"}]`: `"wait", "promise" or "none"`,
	})
}
