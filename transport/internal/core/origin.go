package core

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

var webPorts = map[string]string{"http": "80", "https": "443"}

// origins are the foreign web pages that may connect.
type origins struct {
	any      bool
	patterns []origin
}

// origin is normalized: lower case, with its port.
type origin struct{ scheme, host, port string }

func parseOrigins(texts []string) (origins, error) {
	var parsed origins
	for _, text := range texts {
		if text == "*" {
			parsed.any = true
			continue
		}
		pattern, ok := parseOrigin(text)
		if !ok || strings.Contains(strings.TrimPrefix(pattern.host, "*."), "*") {
			return origins{}, fmt.Errorf(
				"%q is not an origin: write https://app.example.com, http://localhost:5173, https://*.example.com or *", text)
		}
		parsed.patterns = append(parsed.patterns, pattern)
	}
	return parsed, nil
}

func parseOrigin(text string) (origin, bool) {
	u, err := url.Parse(strings.ToLower(strings.TrimSuffix(text, "/")))
	if err != nil || u.Scheme == "" || u.Hostname() == "" || u.User != nil || u.Path+u.RawQuery+u.Fragment != "" {
		return origin{}, false
	}
	parsed := origin{u.Scheme, u.Hostname(), u.Port()}
	if parsed.port == "" {
		parsed.port = webPorts[u.Scheme]
	}
	return parsed, true
}

func (pattern origin) matches(page origin) bool {
	if suffix, wild := strings.CutPrefix(pattern.host, "*"); wild && strings.HasSuffix(page.host, suffix) {
		page.host = pattern.host
	}
	return page == pattern
}

// originAllowed admits programs, which send no Origin, the head's own pages, and
// the configured ones.
func (s *Server) originAllowed(r *http.Request) bool {
	header := r.Header.Get("Origin")
	if header == "" || s.origins.any {
		return true
	}
	page, ok := parseOrigin(header)
	if !ok {
		return false
	}
	servedFrom := func(host string) bool {
		own, ok := parseOrigin(page.scheme + "://" + host)
		return ok && own == page
	}
	return servedFrom(r.Host) ||
		s.config.BehindProxy && servedFrom(lastForwarded(r, "X-Forwarded-Host")) ||
		slices.ContainsFunc(s.origins.patterns, func(pattern origin) bool { return pattern.matches(page) })
}

// lastForwarded returns the entry that the nearest proxy added. The client may
// have written the earlier ones.
func lastForwarded(r *http.Request, header string) string {
	all := strings.Join(r.Header.Values(header), ",")
	return strings.TrimSpace(all[strings.LastIndexByte(all, ',')+1:])
}
