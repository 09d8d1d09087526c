package child

import (
	"bufio"
	"encoding/binary"
	"io"
	"log/slog"
	"strings"
)

const maxStrayLine = 4096

// framesOnly reads a command's frames, and logs the text before and between them, such
// as the greeting of a login script. Read as a length, text is far over any frame's limit.
type framesOnly struct {
	source   *bufio.Reader
	maxFrame int
	logger   *slog.Logger
	left     int64 // of the current frame, with its length
}

func (f *framesOnly) Read(p []byte) (int, error) {
	const prefixSize = 4
	if f.left == 0 {
		f.skipText()
		prefix, err := f.source.Peek(prefixSize)
		if len(prefix) == 0 {
			return 0, err
		}
		f.left = int64(len(prefix))
		if err == nil {
			f.left += int64(binary.BigEndian.Uint32(prefix))
		}
	}
	n, err := f.source.Read(p[:min(int64(len(p)), f.left)])
	f.left -= int64(n)
	return n, err
}

// skipText stops at a byte that can begin a frame, or at an error, which the next read meets again.
func (f *framesOnly) skipText() {
	var line []byte
	flush := func() {
		if text := strings.TrimSpace(string(line)); text != "" {
			f.logger.Warn("child command wrote text where a frame's 4-byte length belongs; it is skipped", "stdout", text)
		}
		line = line[:0]
	}
	defer flush()
	for {
		next, err := f.source.Peek(1)
		// Text begins at the tab. A lower byte is a length that the router will explain.
		if err != nil || next[0] < '\t' || int64(next[0])<<24 <= int64(f.maxFrame) {
			return
		}
		line = append(line, next[0])
		if next[0] == '\n' || len(line) == maxStrayLine {
			flush()
		}
		_, _ = f.source.Discard(1) // it is buffered
	}
}

// A stream is a command's stdin and stdout as one connection.
type stream struct {
	io.Reader
	io.WriteCloser
}
