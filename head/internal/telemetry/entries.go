package telemetry

import (
	"cmp"
	"strings"
	"time"
)

// The kinds of [Entry].
const (
	EventLogin  = "login"
	EventEnroll = "enroll"
)

const (
	// maxRefusals is how many refusals get a line in one refusalWindow. Strangers
	// cause them, and must not fill the disk or crowd out the lines of calls.
	maxRefusals   = 1000
	refusalWindow = time.Minute
	// hashShown is enough of an API key's hash to tell an identity's keys apart.
	hashShown = len("sha256:") + 16
	maxReason = 400
)

// Entry is a line of the audit log about getting in, rather than about a call.
type Entry struct {
	Event    string `json:"event"`
	Identity string `json:"identity,omitempty"`
	// Outcome is the code of a refusal, or empty.
	Outcome string `json:"outcome"`
	Reason  string `json:"reason,omitempty"`
	// Credential is a fingerprint.
	Credential string `json:"credential,omitempty"`
	// By names the enrolment URL.
	By        string `json:"by,omitempty"`
	Transport string `json:"transport,omitempty"`
	Remote    string `json:"remote,omitempty"`
	// Count is how many refusals this line stands for, if they have none of their own.
	Count int `json:"count,omitempty"`
}

type entryLine struct {
	Time time.Time `json:"time"`
	*Entry
}

// refusalBudget counts the refusals in one window.
type refusalBudget struct {
	since time.Time
	count int
}

// ObserveEntry notes a login, an enrolment or a refusal.
func (a *Audit) ObserveEntry(entry Entry) {
	refused := entry.Outcome != ""
	entry.Outcome = cmp.Or(entry.Outcome, "OK")
	entry.Reason = entry.Reason[:min(len(entry.Reason), maxReason)]
	if strings.HasPrefix(entry.Credential, "sha256:") {
		entry.Credential = entry.Credential[:hashShown]
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if refused {
		a.refusals.count++
	}
	if !refused || a.refusals.count <= maxRefusals {
		a.addLocked(endedCall{at: time.Now(), entry: &entry})
	}
	if entry.Event == EventEnroll { // its identity is on the disk already, and outlasts a crash
		a.hurry()
	}
}

// countRefusals ends a window of that age, with one line for the refusals that got none.
func (a *Audit) countRefusals(age time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.refusals.since) < age {
		return
	}
	if more := a.refusals.count - maxRefusals; more > 0 {
		entry := Entry{Event: EventLogin, Outcome: "UNAUTHENTICATED", Reason: "too many refusals to list", Count: more}
		a.addLocked(endedCall{at: time.Now(), entry: &entry})
	}
	a.refusals = refusalBudget{since: time.Now()}
}
