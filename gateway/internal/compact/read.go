package compact

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// maxImage is 5 MB as base64, the most that models commonly take.
	maxImage  = 3_750_000
	maxBinary = 1024
)

var imageTypes = []string{"image/png", "image/jpeg", "image/gif", "image/webp"}

type readArguments struct {
	onNode
	Path       string `json:"path" jsonschema:"The file."`
	StartLine  int    `json:"startLine,omitzero" jsonschema:"The first line, from 1."`
	LineCount  int    `json:"lineCount,omitzero" jsonschema:"The most lines to show."`
	ByteOffset int64  `json:"byteOffset,omitzero" jsonschema:"Begin at this byte instead, for a very long line or a binary file."`
	Charset    string `json:"charset,omitzero" jsonschema:"If the file is not UTF-8, such as shift_jis."`
}

// A part is some of a file.
type part struct {
	api.ReadFileOutput
	data []byte
}

func (u *use) readPart(ctx context.Context, in api.ReadFileInput) (part, error) {
	out, err := ask[api.ReadFileOutput](ctx, u, api.OpReadFile, in)
	if err != nil {
		return part{}, err
	}
	data, err := api.Decode(out.Content, out.Encoding)
	return part{out, data}, err
}

// offset returns where the part begins in its file, unless it was converted.
func (p part) offset() int64 {
	if p.Truncated {
		return p.NextOffset - int64(len(p.data))
	}
	return p.Size - int64(len(p.data))
}

func (u *use) read(ctx context.Context, in readArguments) (*mcp.CallToolResult, error) {
	if err := u.choose(ctx, in.Node); err != nil {
		return nil, err
	}
	wanted := api.ReadFileInput{Path: in.Path, Length: maxBody, Offset: in.ByteOffset}
	if in.ByteOffset == 0 {
		wanted.StartLine, wanted.LineCount, wanted.Charset = max(in.StartLine, 1), in.LineCount, api.Charset(in.Charset)
	}
	p, err := u.readPart(ctx, wanted)
	if err != nil {
		return nil, err
	}
	kind := http.DetectContentType(p.data)
	switch {
	case wanted.StartLine == 1 && p.Encoding == api.Base64 && slices.Contains(imageTypes, kind):
		return u.readImage(ctx, in.Path, kind, p)
	case p.Size == 0:
		return textResult("[The file is empty]"), nil
	case len(p.data) == 0:
		return textResult(fmt.Sprintf("[That is past the end of the file, which has %d bytes]", p.Size)), nil
	case bytes.IndexByte(p.data, 0) >= 0 && p.Charset == "":
		shown := p.data[:min(len(p.data), maxBinary)]
		text := fmt.Sprintf("[A binary file, from byte %d]\n%s", p.offset(), hex.Dump(shown))
		return textResult(p.withNextByte(text, len(shown))), nil
	case in.ByteOffset > 0:
		end := fitStart(p.data, maxBody-utf8.UTFMax) // the last character may be incomplete
		return textResult(p.withNextByte(readable(p.data[:end]), end)), nil
	}
	return textResult(p.inLines(wanted.StartLine)), nil
}

func (u *use) readImage(ctx context.Context, path, kind string, p part) (*mcp.CallToolResult, error) {
	var err error
	if p.Truncated && p.Size <= maxImage {
		p, err = u.readPart(ctx, api.ReadFileInput{Path: path, Length: maxImage})
	}
	if err != nil {
		return nil, err
	}
	if p.Truncated {
		return nil, callproto.Errorf(api.CodeFileTooLarge, "the image has %d bytes, and at most %d can be shown: make a smaller copy", p.Size, maxImage)
	}
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.ImageContent{MIMEType: kind, Data: p.data}}}, u.Tab.Pace(ctx, len(p.Content))
}

func (p part) withNextByte(text string, shown int) string {
	next := p.offset() + int64(shown)
	switch {
	case p.Charset != "":
		return withNote(text, "The line is cut. To see it all, convert the file to UTF-8")
	case next >= p.Size:
		return text
	}
	return withNote(text, fmt.Sprintf("The file has %d bytes. Read on with byteOffset=%d", p.Size, next))
}

// inLines numbers the lines that fit, and says how to get those that follow.
func (p part) inLines(first int) string {
	text, lines, used := p.numbered(first, maxBody)
	if lines == 0 {
		end := fitStart(p.data, maxBody)
		text = p.withNextByte(fmt.Sprintf("%d\t%s", first, readable(p.data[:end])), end)
		return withNote(text, fmt.Sprintf("Line %d is very long. The next is startLine=%d", first, first+1))
	}
	if !utf8.Valid(p.data[:used]) {
		text = withNote(text, "The file is not UTF-8, and is shown as latin1. Give charset to read it otherwise, and to edit it")
	}
	if p.Truncated || used < len(p.data) {
		text = withNote(text, fmt.Sprintf("The file has %d bytes. Read on with startLine=%d", p.Size, first+lines))
	}
	return text
}

// numbered returns the whole lines that fit in room, how many they are, and their size in the file.
func (p part) numbered(first, room int) (numbered string, lines, used int) {
	var text strings.Builder
	for line := range bytes.Lines(p.data) {
		content, ended := bytes.CutSuffix(line, []byte("\n"))
		number := fmt.Sprintf("%d\t", first+lines)
		if !ended && p.Truncated || fitStart(line, room-text.Len()-len(number)) < len(line) {
			break
		}
		text.WriteString(number + readable(bytes.TrimSuffix(content, []byte("\r"))) + "\n")
		lines++
		used += len(line)
	}
	return text.String(), lines, used
}
