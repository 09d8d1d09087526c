// Package heads tries the URLs of one login in turn, until a head accepts it.
package heads

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/wire/redial"
	"github.com/alknet-go/alknet/transport"
)

// Attempt connects to url, and returns nil once the head has accepted the login.
type Attempt func(ctx context.Context, url string) error

// List is safe for concurrent use.
type List struct {
	urls   []string
	signed bool
	logger *slog.Logger
	first  atomic.Int64 // the URL to try first, modulo their number
}

// Parse reads URLs with commas between them. signed says that a key logs in, and not a token.
func Parse(text string, signed bool, logger *slog.Logger) (*List, error) {
	l := &List{signed: signed, logger: logger}
	for url := range strings.SplitSeq(text, ",") {
		url = strings.TrimSpace(url)
		if _, err := transport.ParseURL(url); err != nil {
			return nil, err
		}
		l.urls = append(l.urls, url)
	}
	return l, nil
}

// Connect tries each URL once, from the one that worked last. If all fail, it reports a
// temporary failure rather than a refusal, since the head that is down may accept us once it is back.
func (l *List) Connect(ctx context.Context, attempt Attempt) error {
	var failure error
	turn := l.first.Load()
	for range l.urls {
		url := l.urls[turn%int64(len(l.urls))]
		err := attempt(ctx, url)
		if err != nil {
			err = l.logInWithoutAName(ctx, url, err, attempt)
		}
		if err == nil {
			return nil
		}
		turn++
		l.first.Store(turn)
		if ctx.Err() != nil {
			return err
		}
		if failure == nil || redial.Refused(failure) && !redial.Refused(err) {
			failure = err
		}
	}
	return failure
}

// PassOver makes the URL that worked last the last to be tried.
func (l *List) PassOver() { l.first.Add(1) }
