//go:build unix

package promises_test

import (
	"strings"
	"testing"
)

// An operator may go back to a release, or copy files to a head that still runs one.
func TestAReleasedHeadFailsClosedOnFilesThatItDoesNotUnderstand(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		h, key := startHead(t, today(t)), newKey(t)
		enrolling := h.invite("web", "--enroll", "--node", "web-*", "--allow", "/*")
		h.startWorker(today(t), "web-1", enrolling)
		if _, err := newUser(t, enrolling).try(released, workerProgram, "--node", "web-2"); !says(err, "as new as the head") {
			t.Errorf("want a released worker to be told why it cannot enrol; got %v", err)
		}
		rotate := func(args ...string) string {
			return strings.TrimSpace(h.manage(append([]string{"rotate"}, args...)...))
		}
		keyed := h.invite("keyed", "--key", key+".pub", "--key-only")
		refused := map[string]string{
			"an enrolment URL":     enrolling,
			"an enrolled worker":   rotate("web-1"),
			"limits of its own":    h.invite("limited", "--role", "admin", "--limit", "rate=1"),
			"a key on its way out": h.invite("overlapping", "--role", "admin"),
		}
		rotate("overlapping", "--overlap", "1h")
		rotate("keyed", "--overlap", "1h", "--key", newKey(t)+".pub")
		refused["a key that was replaced"] = h.invite("rotated", "--role", "admin")
		rotated := rotate("rotated")
		h.process.stop()

		h.version = released
		h.serve("--listen", h.address)
		for name, url := range refused {
			if got, err := newUser(t, url).try(released, cliProgram, "whoami"); exitCode(err) == 0 {
				t.Errorf("%s logs in: %s", name, got)
			}
		}
		if got, err := newUser(t, keyed).try(released, cliProgram, "whoami", "--identity", key); exitCode(err) == 0 {
			t.Errorf("an SSH key on its way out logs in: %s", got)
		}
		for _, url := range []string{h.admin.url, rotated} {
			newUser(t, url).run(released, cliProgram, "whoami")
		}
		for _, scheme := range []string{"tls", "wss", "ssh"} {
			if _, err := newUser(t, withScheme(t, enrolling, scheme)).try(today(t), workerProgram, "--node", "web-2"); !says(err, "newer head") {
				t.Errorf("over %s, want a worker to be told why it cannot enrol; got %v", scheme, err)
			}
		}
	})
}
