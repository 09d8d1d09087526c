package head

import (
	"net/http"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/gateway"
	"github.com/alknet-go/alknet/head/internal/telemetry"
	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/transport"
)

// Reading /metrics takes what calling an operation with this path and scope would.
const metricsPath, metricsScope = "/head/metrics/read", "metrics:read"

// observers learn of calls and logins. Each is nil when it is off.
type observers struct {
	metrics *telemetry.Metrics
	audit   *telemetry.Audit
	// detailed says that the audit log learns of calls through onDetail.
	detailed bool
}

func newObservers(config Config) (o observers) {
	if !config.NoMetrics {
		o.metrics = telemetry.NewMetrics()
	}
	if config.Audit != nil {
		o.audit = telemetry.NewAudit(config.Audit, config.Logger)
		o.detailed = config.AuditDetail
	}
	return o
}

// onCall returns nil when nobody listens, which spares the router its records.
func (o observers) onCall() func(router.Record) {
	plainAudit := o.audit != nil && !o.detailed
	switch {
	case o.metrics != nil && plainAudit:
		return func(record router.Record) {
			o.metrics.Observe(record)
			o.audit.Observe(record)
		}
	case o.metrics != nil:
		return o.metrics.Observe
	case plainAudit:
		return o.audit.Observe
	}
	return nil
}

func (o observers) onDetail() func(router.Detail) {
	if !o.detailed {
		return nil
	}
	return o.audit.ObserveDetail
}

// auditOnly records what is no call, and so must not be counted as one.
func (o observers) auditOnly(record router.Record) {
	if o.audit != nil {
		o.audit.Observe(record)
	}
}

func (o observers) onLogin(attempt transport.Attempt) {
	if o.metrics != nil && attempt.Refusal != nil {
		o.metrics.LoginRefused(attempt.Transport)
	}
	entry := telemetry.Entry{Event: telemetry.EventLogin, Transport: attempt.Transport, Remote: attempt.Remote}
	if attempt.Refusal != nil {
		entry.Outcome, entry.Reason = string(attempt.Refusal.Code), attempt.Refusal.Message
	} else {
		entry.Identity, entry.Credential = attempt.Login.Policy.Identity().ID, attempt.Login.Credential.Fingerprint()
	}
	o.auditEntry(entry)
}

func (o observers) auditEntry(entry telemetry.Entry) {
	if o.audit != nil {
		o.audit.ObserveEntry(entry)
	}
}

func (o observers) close() {
	if o.audit != nil {
		o.audit.Close()
	}
}

func (h *Head) metricsHandler() http.Handler {
	if h.observers.metrics == nil {
		return http.NotFoundHandler()
	}
	serveMetrics := h.observers.metrics.Page(h.router.Stats, h.router.Expected)
	required := acl.AccessControl{RequiredScopes: []string{metricsScope}}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		login, remote, ok := transport.Authenticate(w, r)
		if !ok {
			return
		}
		identity, started := login.Policy.Identity(), time.Now()
		record := router.Record{Identity: identity.ID, Transport: "http", Remote: remote, Path: metricsPath}
		if !login.Policy.MayCall(metricsPath) || required.Check(identity) != nil {
			record.Code = callproto.CodeForbidden
			h.observers.auditOnly(record)
			gateway.WriteError(w, callproto.Errorf(callproto.CodeForbidden,
				"%s may not read the metrics: invite an identity with --allow %s --scope %s", identity.ID, metricsPath, metricsScope))
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		serveMetrics(w, r, login.Policy)
		record.Duration = time.Since(started)
		h.observers.auditOnly(record)
	})
}
