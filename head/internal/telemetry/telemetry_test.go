package telemetry

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/router"
)

func scrape(m *Metrics) string {
	page := httptest.NewRecorder()
	serve := m.Page(func() router.Stats { return router.Stats{} }, func() []router.ExpectedNode { return nil })
	serve(page, httptest.NewRequest(http.MethodGet, "/", nil), nil)
	return page.Body.String()
}

func expect(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is missing from %.3000s", part, got)
		}
	}
}

func TestWorkersCannotMultiplyLabels(t *testing.T) {
	m := NewMetrics()
	var workers sync.WaitGroup
	for worker := range 4 {
		workers.Go(func() {
			for i := range maxOperations {
				m.Observe(router.Record{Operation: fmt.Sprint("/w", worker, "/op", i), Code: callproto.Code(fmt.Sprint("CODE", i))})
			}
		})
	}
	workers.Wait()
	page := scrape(m)
	expect(t, page, fmt.Sprint(`alknet_calls_total{code="other",operation="other"} `, 3*maxOperations))
	if series := strings.Count(page, "alknet_calls_total{"); series != maxOperations+1 {
		t.Errorf("%d series", series)
	}
}

func TestLatencyHistogram(t *testing.T) {
	m := NewMetrics()
	for _, took := range []time.Duration{time.Millisecond, 2 * time.Millisecond, time.Hour} {
		m.Observe(router.Record{Operation: "/a/b", Duration: took})
	}
	m.Observe(router.Record{Operation: "/a/b", Code: callproto.CodeForbidden})
	m.Observe(router.Record{Operation: "/a/b", Code: "OK"})
	expect(t, scrape(m), `le="0.0005"} 0`, `le="0.001"} 1`, `le="0.0025"} 2`, `le="300"} 2`, `le="+Inf"} 3`,
		`_sum{operation="/a/b"} 3600.003`, `{code="OK",operation="/a/b"} 3`, `{code="other",operation="/a/b"} 1`)
}

// disk takes room bytes, and blocks while stuck is open.
type disk struct {
	bytes.Buffer
	room  int
	stuck chan struct{}
}

func (d *disk) Write(p []byte) (int, error) {
	if d.stuck != nil {
		<-d.stuck
	}
	n, _ := d.Buffer.Write(p[:min(len(p), d.room)])
	if d.room -= n; n < len(p) {
		return n, errors.New("the disk is full")
	}
	return n, nil
}

// count returns the calls that the log holds, and those that it owns up to.
func (d *disk) count() (recorded, lost int) {
	for text := range strings.Lines(d.String()) {
		var line struct{ Lost int }
		if json.Unmarshal([]byte(text), &line) == nil && line.Lost == 0 {
			recorded++
		}
		lost += line.Lost
	}
	return recorded, lost
}

func observe(a *Audit, calls int) {
	for range calls {
		a.Observe(router.Record{Identity: "ann", Path: "/a/b/c"})
	}
}

func TestAuditOwnsUpToWhatAFullDiskLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		d := &disk{room: 300, stuck: make(chan struct{})}
		a := NewAudit(d, slog.New(slog.NewTextHandler(&log, nil)))
		for range 2 {
			observe(a, 5)
			d.stuck <- struct{}{}
			synctest.Wait()
		}
		d.room = 1 << 20
		observe(a, 1)
		close(d.stuck)
		a.Close()
		if recorded, lost := d.count(); recorded != 3 || lost != 8 {
			t.Errorf("%d recorded and %d lost in\n%s", recorded, lost, d)
		}
		expect(t, log.String(), "the disk is full", "lost=8")
	})
}

func TestStuckAuditLogHoldsUpNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{room: 1 << 30, stuck: make(chan struct{})}
		a := NewAudit(d, slog.New(slog.DiscardHandler))
		a.room = 10
		observe(a, 1)
		time.Sleep(2 * auditInterval)
		observe(a, 10+7)
		a.Close()
		close(d.stuck)
		<-a.done
		if recorded, lost := d.count(); recorded != 1+10 || lost != 7 {
			t.Errorf("%d recorded and %d lost", recorded, lost)
		}
	})
}

func TestHandlersCodeCannotForgeAuditLines(t *testing.T) {
	d := &disk{room: 1000}
	a := NewAudit(d, slog.New(slog.DiscardHandler))
	a.Observe(router.Record{Code: callproto.Code("\"}\n{\"identity\":\"admin" + strings.Repeat("x", 5000))})
	a.Observe(router.Record{Code: "OK"})
	a.Close()
	if recorded, lost := d.count(); recorded != 2 || lost != 0 || strings.Contains(d.String(), `"OK"`) {
		t.Errorf("got %s", d)
	}
}

func BenchmarkObserve(b *testing.B) {
	m, record := NewMetrics(), router.Record{Operation: "/fs/readFile", Duration: time.Millisecond}
	b.ReportAllocs()
	for b.Loop() {
		m.Observe(record)
	}
}

func TestAFloodOfRefusalsIsCountedAndCrowdsNothingOut(t *testing.T) {
	var out bytes.Buffer
	a := NewAudit(&out, slog.New(slog.DiscardHandler))
	for range 2 * maxBacklog {
		a.ObserveEntry(Entry{Event: EventLogin, Outcome: "UNAUTHENTICATED"})
	}
	a.ObserveEntry(Entry{Event: EventLogin, Identity: "ann"})
	a.Close()
	lines := strings.Split(strings.TrimSpace(out.String()), "\n")
	last := strings.Join(lines[maxRefusals:], "\n")
	if !strings.Contains(last, `"identity":"ann","outcome":"OK"`) || !strings.HasSuffix(last, fmt.Sprintf(`"count":%d}`, 2*maxBacklog-maxRefusals)) {
		t.Errorf("after the listed refusals come:\n%.1000s", last)
	}
}

// logged returns the line that one call with these marked fields leaves.
func logged(record router.Record, fields string) string {
	var out bytes.Buffer
	a := NewAudit(&out, slog.New(slog.DiscardHandler))
	a.ObserveDetail(router.Detail{Record: record, Input: []byte(fields)})
	a.Close()
	return out.String()
}

func TestNoPeersTextActsOnTheReadersTerminal(t *testing.T) {
	const raw, spelled = "é\x1b\x7f\u009b\u202e\u2028", `é\u001b\u007f\u009b\u202e\u2028`
	line := logged(router.Record{Code: raw, TraceParent: raw}, `{"command":"`+spelled+`"}`)
	expect(t, line, `"outcome":"`+spelled+`"`, `"traceparent":"`+spelled+`"`, `"command":"`+spelled+`"`)
}

func TestASignedTokenIsHiddenAfterAnEscapeToo(t *testing.T) {
	raw := make([]byte, 104)
	binary.BigEndian.PutUint64(raw[32:], uint64(time.Now().Unix()))
	token := base64.RawURLEncoding.EncodeToString(raw)
	for _, before := range []string{" ", `\n`, `\t`, `\\`, `\u0001`, `\"`} {
		expect(t, logged(router.Record{}, `{"command":"x`+before+token+`"}`), `"x`+before+`***"`)
	}
}

func TestAnEnrolmentIsWrittenAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out testkit.Transcript
		a := NewAudit(&out, slog.New(slog.DiscardHandler))
		defer a.Close()
		a.ObserveEntry(Entry{Event: EventEnroll, Identity: "web-07"})
		synctest.Wait()
		expect(t, out.String(), "web-07")
	})
}

func TestWhoeverFloodsTheLogLosesOnlyItsOwnFields(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		a := NewAudit(&out, slog.New(slog.DiscardHandler))
		observe := func(identity string) {
			a.ObserveDetail(router.Detail{Record: router.Record{Identity: identity}, Input: []byte(`{"command":"by ` + identity + `"}`)})
		}
		a.mu.Lock()
		a.details.take("eve", maxDetailBacklog/2) // as if that much of hers were waiting
		a.mu.Unlock()
		observe("eve")
		observe("ann")
		time.Sleep(2 * auditInterval)
		observe("eve")
		a.Close()
		lines := strings.Split(out.String(), "\n")
		expect(t, lines[0], `"identity":"eve"`, `"remote":"","detail_lost":true}`)
		expect(t, lines[1], `"detail":{"command":"by ann"}}`)
		expect(t, lines[2], `"detail":{"command":"by eve"}}`)
	})
}
