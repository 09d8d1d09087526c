package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	smallSize = 128
	chunkSize = 64 << 10
	largeSize = 1 << 20

	// Every payload is JSON that begins with a serial number of fixed width.
	serialPrefix = `{"serial":1`
	serialDigits = 12

	fiveFields = `{"type":"object","additionalProperties":false,"required":["serial","path","length","encoding","follow"],"properties":{
		"serial":{"type":"integer","minimum":0},"path":{"type":"string","minLength":1,"maxLength":4096},
		"length":{"type":"integer","minimum":0,"maximum":1048576},"encoding":{"enum":["utf8","base64"]},"follow":{"type":"boolean"}}}`
)

// newPayload returns the bytes that every system carries alike.
func newPayload(kind string) ([]byte, error) {
	start := serialPrefix + strings.Repeat("0", serialDigits) + `,"length":4096,"encoding":"utf8","follow":true,"path":"`
	size, text := map[string]int{"small": smallSize, "chunk": chunkSize, "large": largeSize, "source": largeSize}[kind], []byte("x")
	if kind == "source" {
		var err error
		if text, err = escapedSource(); err != nil {
			return nil, err
		}
	}
	room := size - len(start) - len(`"}`)
	text = bytes.Repeat(text, room/len(text)+1)[:room]
	if end := bytes.LastIndexByte(text, ' '); end > 0 { // never cut inside an escape
		copy(text[end:], bytes.Repeat([]byte(" "), room-end))
	}
	return fmt.Appendf(nil, `%s%s"}`, start, text), nil
}

// escapedSource returns the source of Go's net/http as the inside of a JSON string.
func escapedSource() ([]byte, error) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return nil, fmt.Errorf("cannot find Go's source, which is a payload: %w", err)
	}
	names, _ := filepath.Glob(filepath.Join(string(bytes.TrimSpace(root)), "src", "net", "http", "*.go"))
	var source strings.Builder
	for _, name := range names {
		content, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		source.Write(content)
	}
	if source.Len() < largeSize {
		return nil, fmt.Errorf("found only %d bytes of source under %s", source.Len(), root)
	}
	var quoted bytes.Buffer
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	err = encoder.Encode(source.String())
	return quoted.Bytes()[1 : quoted.Len()-2], err
}

func setSerial(payload []byte, serial int) {
	for i := len(serialPrefix) + serialDigits - 1; i >= len(serialPrefix); i, serial = i-1, serial/10 {
		payload[i] = byte('0' + serial%10)
	}
}

func serialOf(payload []byte) (serial int) {
	for _, digit := range payload[len(serialPrefix):][:serialDigits] {
		serial = serial*10 + int(digit-'0')
	}
	return serial
}

// produce hands out numbered items, in one buffer, until send returns false.
func produce(kind string, send func(item []byte) bool) {
	item, _ := newPayload(kind)
	for serial := 0; send(item); setSerial(item, serial) {
		serial++
	}
}
