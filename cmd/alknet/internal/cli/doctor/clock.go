package doctor

import (
	"context"
	"crypto/tls"
	"net/http"
	"time"

	"github.com/alknet-go/alknet/transport"
)

// clockSkew reads the head's time from an HTTP answer's Date, and returns by how
// many seconds this machine is certainly ahead of it, or nil.
func clockSkew(ctx context.Context, url transport.URL, timeout time.Duration) *int64 {
	if url.Host == "" {
		return nil
	}
	scheme := "https://"
	if url.Scheme == "ws" || url.Scheme == "tcp" {
		scheme = "http://"
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodHead, scheme+url.Host+"/healthz", nil)
	if err != nil {
		return nil
	}
	request.Close = true
	// A wrong clock is one reason for a certificate not to verify.
	unverified := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}} //nolint:gosec // no credential is sent, and the answer is only advice
	asked := time.Now()
	response, err := unverified.RoundTrip(request)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	theirs, err := http.ParseTime(response.Header.Get("Date"))
	if err != nil {
		return nil
	}
	// The head read its clock some time between the question and now.
	return new(max(asked.Unix()-theirs.Unix(), 0) + min(time.Now().Unix()-theirs.Unix(), 0))
}
