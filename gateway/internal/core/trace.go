package core

import "net/http"

// TraceParent returns a request's traceparent. Of several, none can be believed.
func TraceParent(header http.Header) string {
	if values := header.Values("Traceparent"); len(values) == 1 {
		return values[0]
	}
	return ""
}
