package callproto

import (
	"context"

	"github.com/alknet-go/alknet/internal/wire"
)

type traceKey struct{}

// WithTraceParent makes the calls made with ctx carry a W3C traceparent. One
// that is malformed is ignored, as the standard asks.
func WithTraceParent(ctx context.Context, traceParent string) context.Context {
	if !wire.ValidTraceParent(traceParent) {
		return ctx
	}
	return context.WithValue(ctx, traceKey{}, traceParent)
}

// TraceParent returns the traceparent that ctx carries, or "". A handler's
// context carries its caller's, so nested calls pass it on.
func TraceParent(ctx context.Context) string {
	traceParent, _ := ctx.Value(traceKey{}).(string)
	return traceParent
}
