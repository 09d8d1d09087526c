package child

import (
	"bufio"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/iotest"
)

func TestTextAroundFramesGoesToTheLog(t *testing.T) {
	const frame = "\x00\x00\x00\x03{}\n"
	var log strings.Builder
	written := iotest.OneByteReader(strings.NewReader("Welcome\r\n\n" + frame + "no newline" + frame + "\x00\x00"))
	read, err := io.ReadAll(&framesOnly{source: bufio.NewReader(written), maxFrame: 64 << 20, logger: slog.New(slog.NewTextHandler(&log, nil))})
	if string(read) != frame+frame+"\x00\x00" || err != nil {
		t.Errorf("read %q, %v", read, err)
	}
	if !strings.Contains(log.String(), "stdout=Welcome\n") || !strings.Contains(log.String(), `stdout="no newline"`) {
		t.Errorf("the log: %s", &log)
	}
}
