package thespian

import (
	"bufio"
	"bytes"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/carrier"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
)

// These are worked out from Thespian's source. They are not captures.
var golden = map[string]message{
	"5a0000001c 84 6a73656e645f6e616d6564 82644c50494401 646563686f 81626869": {kind: sendNamed, from: 1, name: "echo", payload: []any{"hi"}},
	"5a00000018 84 6473656e64 82644c50494407 82645250494401 81626869":         {kind: sendDirect, from: 7, to: 1, payload: []any{"hi"}},
	"5a00000015 84 6473656e64 82644c50494407 82645250494401 f6":               {kind: sendDirect, from: 7, to: 1},
	"5a00000016 83 646c696e6b 82644c50494402 8264525049441901f4":              {kind: link, from: 2, to: 500},
	"5a00000014 83 6465786974 82644c50494402 666e6f726d616c":                  {kind: exit, from: 2, payload: "normal"},
}

func parse(frame []byte) (message, error) {
	body, err := readFrame(bufio.NewReader(bytes.NewReader(frame)))
	if err != nil {
		return message{}, err
	}
	return decodeMessage(body)
}

func TestGoldenFrames(t *testing.T) {
	for text, want := range golden {
		frame := bridgetest.Unhex(text)
		if got, err := want.appendFrame(nil); err != nil || !bytes.Equal(got, frame) {
			t.Errorf("%+v is written as %x, %v; want %s", want, got, err, text)
		}
		body, size := frame[5:], frame[4]
		for _, header := range [][]byte{frame[:5], {0x58, size}, {0x79, 0, size}, {0x5b, 0, 0, 0, 0, 0, 0, 0, size}} {
			if got, err := parse(append(bytes.Clone(header), body...)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%x%x is read as %+v, %v", header, body, got, err)
			}
		}
	}
}

func TestBadFrames(t *testing.T) {
	for text, words := range map[string]string{
		"30 0a":      "printing text",
		"5f 41 00":   "cannot begin",
		"5a00100001": "over the limit",
		"45 83":      "EOF",
		"54 83 6465786974 82645250494402 666e6f726d616c": "wrong fields",
		"4b 82 6870726f78795f6964 01":                    "unknown",
	} {
		if _, err := parse(bridgetest.Unhex(text)); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s gave %v, want %q", text, err, words)
		}
	}
}

func TestFullMailboxEndsOnlyItsOwnCall(t *testing.T) {
	near, far := net.Pipe()
	s := newSession(carrier.New(near, "the peer"))
	defer s.Close()
	slow, quick := s.spawn(nil), s.spawn(nil)
	const size = 16000
	for _, box := range append(slices.Repeat([]*mailbox{slow}, 2*maxMailbox/size), quick) {
		_, _ = far.Write(bridgetest.Must(message{kind: sendDirect, from: 1, to: box.id, payload: make([]byte, size)}.appendFrame(nil)))
	}
	if _, err := s.next(t.Context(), quick); err != nil {
		t.Fatal(err)
	}
	kept := 0
	_, err := s.next(t.Context(), slow)
	for ; err == nil; _, err = s.next(t.Context(), slow) {
		kept += size
	}
	if callproto.CodeOf(err) != callproto.CodeSlowConsumer || kept > maxMailbox || kept < maxMailbox*9/10 {
		t.Errorf("after %d bytes the slow call got %v", kept, err)
	}
}

func FuzzFrame(f *testing.F) {
	for text := range golden {
		f.Add(bridgetest.Unhex(text))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		first, err := parse(frame)
		if err != nil {
			return
		}
		if _, err := value.ToJSON(first.payload); err != nil {
			t.Fatalf("a payload has no JSON form: %v", err)
		}
		written, err := first.appendFrame(nil)
		if first.kind == transportError || callproto.CodeOf(err) == callproto.CodeTooLarge {
			return
		}
		second, err := parse(written)
		if again, _ := second.appendFrame(nil); err != nil || !bytes.Equal(again, written) {
			t.Fatalf("%x came back as %x, %v", written, again, err)
		}
	})
}
