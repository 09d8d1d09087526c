package compact

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/schema"
)

// A result that was cut is kept, since the call may not be safe to repeat.
const (
	maxKeptResults = 16
	maxKeptBytes   = 16 << 20 // but the newest is kept whatever its size
	keptFor        = 15 * time.Minute
)

type keptResults struct {
	mu   sync.Mutex
	kept []*keptResult // oldest first
}

type keptResult struct {
	id     string
	text   []byte
	tab    *core.Tab
	expiry *time.Timer
}

// shorten leaves at most maxText of text in a result, and keeps the rest.
func (t *Tools) shorten(result *mcp.CallToolResult) {
	var texts []string
	var media []mcp.Content
	for _, content := range result.Content {
		switch content := content.(type) {
		case *mcp.TextContent:
			texts = append(texts, content.Text)
		case *mcp.ImageContent, *mcp.AudioContent:
			media = append(media, content)
		default:
			text, _ := schema.Marshal(content) // it was decoded from JSON
			texts = append(texts, string(text))
		}
	}
	whole := strings.Join(texts, "\n")
	if len(whole) <= maxText {
		return
	}
	kept := &keptResult{id: rand.Text()[:8], text: []byte(whole), tab: t.NewTab()}
	text := kept.page(0)
	if err := kept.tab.Hold(len(whole)); err != nil {
		text = withNote(whole[:fitStart(kept.text, maxBody)], "The rest of this result could not be kept: "+err.Error())
	} else {
		t.results.add(kept)
	}
	result.Content = append(textResult(text).Content, media...)
}

func (k *keptResult) page(start int) string {
	end := start + fitStart(k.text[start:], maxBody)
	text := readable(k.text[start:end])
	if end == len(k.text) {
		return text
	}
	return withNote(text, fmt.Sprintf(`Cut after %d of %d bytes. For the next part, use query with more="%s@%d"`, end, len(k.text), k.id, end))
}

func (r *keptResults) add(newest *keptResult) {
	r.mu.Lock()
	defer r.mu.Unlock()
	size := len(newest.text)
	for _, kept := range r.kept {
		size += len(kept.text)
	}
	for len(r.kept) >= maxKeptResults || len(r.kept) > 0 && size > maxKeptBytes {
		size -= len(r.kept[0].text)
		r.dropLocked(r.kept[0])
	}
	r.kept = append(r.kept, newest)
	newest.expiry = time.AfterFunc(keptFor, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.dropLocked(newest)
	})
}

func (r *keptResults) dropLocked(old *keptResult) {
	old.expiry.Stop()
	old.tab.Close()
	r.kept = slices.DeleteFunc(r.kept, func(kept *keptResult) bool { return kept == old })
}

// more returns the page that a note named.
func (r *keptResults) more(place string) (string, error) {
	id, number, _ := strings.Cut(place, "@")
	start, err := strconv.Atoi(number)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, kept := range r.kept {
		if kept.id == id && err == nil && start >= 0 && start <= len(kept.text) {
			return kept.page(start), nil
		}
	}
	return "", callproto.Errorf(callproto.CodeNotFound, "no result is kept under %.40q: only the latest are, for %v", place, keptFor)
}

func (r *keptResults) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.kept) > 0 {
		r.dropLocked(r.kept[0])
	}
}
