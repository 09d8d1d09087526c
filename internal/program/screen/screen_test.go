package screen_test

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/program/screen"
)

func TestReplay(t *testing.T) {
	for name, c := range map[string]struct{ written, replay, leave string }{
		"text and colour":   {"é \x1b[1;31mred\x1b[m\r\n$ ", "é \x1b[1;31mred\x1b[m\r\n$ ", ""},
		"questions":         {"a\x1b[6n\x1b[c\x1b[>c\x1b]11;?\a\x1bP+q544e\x1b\\\x1b[?2026$p\x1b[18t\x1b[?u\x1bZ\x05b", "ab", ""},
		"clipboard, bell":   {"a\x1b]52;c;aGk=\x1b\\\ab", "ab", ""},
		"a running editor":  {"$ vim\r\n\x1b[?1049h\x1b[?1;25l\x1b=\x1b[Htext", "$ vim\r\n\x1b[?1049h\x1b[Htext\x1b=\x1b[?25l", "\x1b>\x1b[?25h\x1b[r\x1b[?1049l"},
		"a finished editor": {"$ vim\r\n\x1b[?1049h\x1b[?1h\x1b[>1utext\x1b[<u\x1b[?1l\x1b[?1049l$ ", "$ vim\r\n$ ", ""},
		"a reset":           {"old\x1b[?1000h\x1b[?1049h\x1bcnew", "new", ""},
		"a cut sequence":    {"a\x1b[3", "a\x1b[3", ""},
	} {
		for _, step := range []int{1, len(c.written)} {
			var s screen.Screen
			for i := 0; i < len(c.written); i += step {
				_, _ = s.Write([]byte(c.written[i : i+step]))
			}
			if replay, leave := string(s.Replay()), string(s.Leave()); replay != c.replay || leave != "\x1b[m"+c.leave {
				t.Errorf("%s, %d bytes at a time: the replay is %q, and leaving %q", name, step, replay, leave)
			}
		}
	}
}

func TestModesOutlastAFloodThatIsNotKept(t *testing.T) {
	var s screen.Screen
	_, _ = s.Write([]byte("\x1b[?2004h"))
	for range 1000 {
		_, _ = s.Write([]byte(strings.Repeat("日本語\r\n", 100)))
	}
	_, _ = s.Write([]byte("$ ls"))
	replay := string(s.Replay())
	if len(replay) > 200<<10 || !strings.HasPrefix(replay, "\n日本語") || !strings.HasSuffix(replay, "$ ls\x1b[?2004h") {
		t.Errorf("the replay has %d bytes, and begins %.20q", len(replay), replay)
	}
	if got := string(s.Resume()); got != "$ ls" {
		t.Errorf("it resumes with %q", got)
	}
}
