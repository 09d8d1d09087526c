package display_test

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
)

func TestControlCharactersAreSpelledOut(t *testing.T) {
	const text = "é\x1b[2J\u009b\x9b\u202e\r\a\t日\r\n"
	if got, want := display.Line(text), `é\x1b[2J\u009b\x9b\u202e\r\a\t日\r\n`; got != want {
		t.Errorf("Line = %q, want %q", got, want)
	}
	if got, want := display.Block(text), `é\x1b[2J\u009b\x9b\u202e\r\a`+"\t日\n"; got != want {
		t.Errorf("Block = %q, want %q", got, want)
	}
}

func TestAnyTextStaysText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		line := display.Line(string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")))
		if !utf8.ValidString(line) || strings.ContainsFunc(line, unicode.IsControl) {
			t.Fatalf("Line left %q", line)
		}
		text := rapid.String().Draw(t, "text") + "\u009b\x7f"
		encoded, _ := json.Marshal(text)
		printed, err := display.JSON(encoded, false)
		var back string
		if err != nil || json.Unmarshal(printed, &back) != nil || back != text {
			t.Fatalf("JSON turned %q into %q: %v", text, printed, err)
		}
		if strings.ContainsFunc(strings.TrimSuffix(string(printed), "\n"), unicode.IsControl) {
			t.Fatalf("JSON left %q", printed)
		}
	})
}

func TestJSONKeepsNumbersAndOrder(t *testing.T) {
	got, err := display.JSON([]byte("{\"z\":\r9007199254740993, \"a\":\"<\"} "), false)
	if want := `{"z":9007199254740993,"a":"<"}` + "\n"; err != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestTable(t *testing.T) {
	table := display.Table{Header: []string{"NAME", "ABOUT"}}
	table.Add("日本語", strings.Repeat("x", 40))
	table.Add("a\tb", "")
	want := "NAME    ABOUT\n日本語  " + strings.Repeat("x", 26) + "…\na\\tb\n"
	if got := table.Aligned(35); got != want {
		t.Errorf("Aligned:\n%swant:\n%s", got, want)
	}
	if got, want := table.Tabbed(), "日本語\t"+strings.Repeat("x", 40)+"\na\\tb\t\n"; got != want {
		t.Errorf("Tabbed = %q, want %q", got, want)
	}
}

func TestAWrappedTableLosesNothing(t *testing.T) {
	table := display.Table{Header: []string{"NAME", "ABOUT"}}
	long := strings.Repeat("x", 30)
	table.Add("a", "one two three four fives six "+long+" end")
	want := "NAME  ABOUT\na     one two three four fives\n      six\n      " + long + "\n      end\n"
	if got := table.Wrapped(30); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestBytes(t *testing.T) {
	for count, want := range map[int64]string{0: "0 B", 1536: "1.5 KiB", 1<<20 - 1: "1.0 MiB", 1 << 62: "4.0 EiB"} {
		if got := display.Bytes(count); got != want {
			t.Errorf("Bytes(%d) = %q, want %q", count, got, want)
		}
	}
}
