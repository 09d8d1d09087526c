package gateway_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/alknet-go/alknet/gateway"
)

func TestWhatAConfigLeavesOutIsRefused(t *testing.T) {
	g := gateway.New(gateway.Config{})
	defer g.Close()
	for origin, want := range map[string]int{"https://app.example.com": http.StatusForbidden, "": http.StatusInternalServerError} {
		for _, handler := range []http.Handler{g.HTTP(), g.MCP()} {
			request, response := httptest.NewRequest(http.MethodPost, "/call/a/b/c", nil), httptest.NewRecorder()
			request.Header.Set("Origin", origin)
			handler.ServeHTTP(response, request)
			if response.Code != want {
				t.Errorf("from %q: got %d %s, want %d", origin, response.Code, response.Body, want)
			}
		}
	}
}
