// Package web holds the console and the JavaScript client, which a head serves
// to browsers.
package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"net/http"
	"path"
	"strings"
	"time"
)

// The patterns name folders of source alone, so that node_modules stays out.
//
//go:embed console src
var files embed.FS

// contentPolicy lets the console load its own files and reach its own head, and
// makes the browser refuse any string that a script would turn into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// Handler serves the console at / (its files under /console/) and the client at
// /client/alknet.js. The files hold no secret, so it asks for no credential.
func Handler() http.Handler { return http.HandlerFunc(serve) }

func serve(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")

	name := embeddedName(r.URL.Path)
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "use GET", http.StatusMethodNotAllowed)
		return
	}
	if strings.HasPrefix(name, "src/") {
		// A page of another origin can import a module only with this header.
		header.Set("Access-Control-Allow-Origin", "*")
	}
	// Revalidating keeps a page from mixing the modules of two versions.
	sum := sha256.Sum256(content)
	header.Set("ETag", `"`+hex.EncodeToString(sum[:12])+`"`)
	header.Set("Cache-Control", "no-cache")
	header.Set("Content-Type", contentType(name))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

// embeddedName returns the file behind a URL's path, or "" if there is none.
func embeddedName(urlPath string) string {
	if urlPath == "/" {
		return "console/index.html"
	}
	if name, ok := strings.CutPrefix(urlPath, "/client/"); ok {
		return "src/" + name
	}
	if name, ok := strings.CutPrefix(urlPath, "/console/"); ok && name != "index.html" {
		return "console/" + name
	}
	return ""
}

// contentType does not ask package mime, whose answers depend on the machine:
// on some, .js is text/plain, which a browser will not run.
func contentType(name string) string {
	switch path.Ext(name) {
	case ".html":
		return "text/html; charset=utf-8"
	case ".js":
		return "text/javascript; charset=utf-8"
	case ".css":
		return "text/css; charset=utf-8"
	case ".svg":
		return "image/svg+xml"
	default:
		return "application/octet-stream"
	}
}
