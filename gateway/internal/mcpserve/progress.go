package mcpserve

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	maxProgress = 1000 // characters of a message
	// heartbeat is how often a silent call shows that it lives, so that its client goes on waiting.
	heartbeat = 5 * time.Second
)

// reportProgress returns a function that sends the client a message about its
// request, if it asked for those. Until stop is called, silences are filled too.
func reportProgress(ctx context.Context, request *mcp.CallToolRequest) (report func(message string), stop func()) {
	token := request.Params.GetProgressToken()
	if token == nil {
		return func(string) {}, func() {}
	}
	var (
		mu      sync.Mutex // held while sending, since the numbers must arrive in order
		count   float64
		stopped bool
		silence *time.Timer
	)
	report = func(message string) {
		mu.Lock()
		defer mu.Unlock()
		if stopped {
			return
		}
		count++
		// The result does not depend on this.
		_ = request.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{
			ProgressToken: token, Progress: count, Message: fmt.Sprintf("%.*s", maxProgress, message),
		})
		silence.Reset(heartbeat)
	}
	began := time.Now()
	mu.Lock()
	defer mu.Unlock()
	silence = time.AfterFunc(heartbeat, func() { report(fmt.Sprintf("running for %v", time.Since(began).Round(time.Second))) })
	return report, func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		silence.Stop()
	}
}
