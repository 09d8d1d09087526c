//go:build unix

package workercli_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func (s *site) manage(args ...string) string {
	s.t.Helper()
	output, err := exec.Command(testkit.Binary(s.t, "alknet-head"), append(args, "--state", s.State)...).Output()
	check(s.t, err)
	return strings.TrimSpace(string(output))
}

func TestAWorkerEnrolsAsItsHostAndKeepsItsKeyFromCallers(t *testing.T) {
	s := newSite(t)
	host, err := os.Hostname()
	check(t, err)
	name, _, _ := strings.Cut(strings.ToLower(host), ".")
	url := s.manage("invite", "any", "--enroll", "--node", "*", "--uses", "1")
	first := prepare(t, "--head", url).start().says("node=" + name)

	config, err := filepath.Glob(filepath.Join(first.root, "*", "alknet", "enrolled", "*"))
	check(t, err)
	onMacOS, _ := filepath.Glob(filepath.Join(first.root, "Library", "*", "alknet", "enrolled", "*"))
	saved := append(config, onMacOS...)[0]
	_, err = client.Call[any](t.Context(), s.admin, "/"+name+"/fs/readFile", object{"path": strings.TrimPrefix(saved, first.root+"/")})
	equal(t, callproto.CodeOf(err), api.CodePermissionDenied)
	info, err := os.Stat(saved)
	check(t, err)
	equal(t, info.Mode(), 0o600)
	first.signal(syscall.SIGTERM)
	first.exits(0)
	equal(t, strings.Contains(first.log.String(), "alk_"), false)

	again := func() *worker {
		w := prepare(t, "--head", url)
		w.Env = first.Env
		return w.start()
	}
	prepare(t, "--head", url).start().exits(1).says("is taken")
	s.manage("revoke", "any")
	second := again().says("node=" + name)
	s.manage("revoke", "any", "--enrolled")
	second.exits(1)
	again().exits(1).says("revoked")
}
