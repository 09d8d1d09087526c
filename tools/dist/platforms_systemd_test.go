//go:build linux && platforms

package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// firstID is what the namespace's root is outside, for users and groups. No account has it.
const firstID = 1 << 30

// newCgroup returns a cgroup below this process's own, which the namespace's root may divide.
func newCgroup(t *testing.T) *os.File {
	t.Helper()
	mount := regexp.MustCompile(`(?m)^\S+ (\S+) cgroup2 rw`).FindStringSubmatch(read(t, "/proc/self/mounts"))
	own := regexp.MustCompile(`(?m)^0::(.*)`).FindStringSubmatch(read(t, "/proc/self/cgroup"))
	if mount == nil || own == nil {
		t.Skip("skipped: systemd needs a writable cgroup2 file system")
	}
	top, err := os.MkdirTemp(filepath.Join(mount[1], own[1]), "alknet-test")
	if err != nil {
		t.Skipf("skipped: systemd needs a cgroup of its own: %v", err)
	}
	t.Cleanup(func() {
		var groups []string
		_ = filepath.WalkDir(top, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				groups = append(groups, name)
			}
			return err
		})
		for _, group := range slices.Backward(groups) {
			testkit.Eventually(t, group+" to be empty", func() bool { return os.Remove(group) == nil })
		}
	})
	testkit.Must(t, os.Chmod(top, 0o755))
	for _, name := range []string{".", "cgroup.procs", "cgroup.threads", "cgroup.subtree_control"} {
		testkit.Must(t, os.Chown(filepath.Join(top, name), firstID, firstID))
	}
	cgroup, err := os.Open(top)
	testkit.Must(t, err)
	t.Cleanup(func() { _ = cgroup.Close() })
	return cgroup
}

// boot starts systemd in namespaces of its own, with the archive in /usr/local, and returns its root user.
func boot(t *testing.T) *user {
	t.Helper()
	testkit.Tool(t, "/usr/lib/systemd/systemd")
	if os.Geteuid() != 0 {
		t.Skip("skipped: only root can give a namespace the several users that the units need")
	}
	ids := []syscall.SysProcIDMap{{ContainerID: 0, HostID: firstID, Size: 1 << 16}}
	var log testkit.Transcript
	systemd := exec.Command("bash", "-c", read(t, "testdata/boot.sh"))
	systemd.Dir, systemd.Env, systemd.Stdout, systemd.Stderr = "/", []string{}, &log, &log
	systemd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID | syscall.CLONE_NEWNET |
			syscall.CLONE_NEWUTS | syscall.CLONE_NEWIPC | syscall.CLONE_NEWCGROUP,
		UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true, Credential: &syscall.Credential{},
		UseCgroupFD: true, CgroupFD: int(newCgroup(t).Fd()),
		Setsid: true, Pdeathsig: syscall.SIGKILL,
	}
	if err := systemd.Start(); err != nil {
		t.Skipf("skipped: this machine allows no such namespaces: %v", err)
	}
	root := &user{t: t, home: "/", env: []string{"HOME=/root", "PATH=/usr/local/bin:/usr/sbin:/usr/bin"}}
	root.through = []string{testkit.Tool(t, "nsenter"), "--all", fmt.Sprint("--target=", systemd.Process.Pid)}
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := root.command("journalctl --no-pager -n 100").CombinedOutput()
			t.Logf("%s%s", log.String(), journal)
		}
		_ = systemd.Process.Kill() // and with it everything in the namespace
		_ = systemd.Wait()
	})
	// Until then the namespace shows the machine's own /run, and systemctl would find the machine's systemd.
	testkit.Eventually(t, "systemd to start", func() bool { return read(t, fmt.Sprintf("/proc/%d/comm", systemd.Process.Pid)) == "systemd\n" })
	root.await("systemctl is-active multi-user.target")

	archive, err := os.Open(archiveFor(t, "linux", "amd64"))
	testkit.Must(t, err)
	defer archive.Close()
	install := root.command("tar -xz --strip-components=1 -C /usr/local && systemctl daemon-reload")
	install.Stdin, install.Stderr = archive, &log
	testkit.Must(t, install.Run())
	return root
}

// example returns the block of docs/deploy.md that holds the text.
func example(t *testing.T, text string) string {
	t.Helper()
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(read(t, testkit.Root(), "docs/deploy.md"), -1) {
		if strings.Contains(block[1], text) {
			return block[1]
		}
	}
	t.Fatalf("docs/deploy.md has no example with %q", text)
	return ""
}

// sudo stands in for the real one, which cannot gain rights in a user namespace.
const sudo = `sudo() { if [ "$1" = -u ]; then setpriv --reuid "$2" --regid "$2" --clear-groups "${@:3}"; else "$@"; fi; }
`

// override restarts a unit with the drop-in, as "systemctl edit" would write it.
func (u *user) override(unit, dropIn string) {
	u.t.Helper()
	u.run(`mkdir -p "/etc/systemd/system/$1.service.d"; echo "$2" >"/etc/systemd/system/$1.service.d/override.conf"
		systemctl daemon-reload; systemctl reset-failed; systemctl restart "$1"`, unit, dropIn)
}

func TestPlatformSystemd(t *testing.T) {
	root := boot(t)
	const joined, worker = "alknet call /dev1/fs/stat path=.", "alknet-worker@dev1"
	url := regexp.MustCompile(`tls://\S+`).FindString(root.run(sudo + example(t, "enable --now alknet-head")))
	root.run(sudo + regexp.MustCompile(`tls://\S+`).ReplaceAllLiteralString(example(t, "enable --now alknet-worker"), url))
	root.run(sudo + `sudo -u alknet alknet-head invite me --role admin --state /var/lib/alknet >/root/url`)
	root.await(`alknet login - </root/url`)
	root.await(joined)

	root.step("every transport passes the head's filters", func(u *user) {
		u.expectTransports(strings.TrimSpace(u.run("cat /root/url")), "tls", "wss", "ssh", "quic", "wt")
	})
	root.step("a command has a login's surroundings and none of the unit's", func(u *user) {
		u.expect(`alknet exec dev1 -- env`, "HOME=/var/lib/alknet-worker\n", "USER=alknet-worker\n", "SHELL=/bin/bash\n", "UTF-8\n")
		u.expect(`alknet exec dev1 -- env >/root/env; ! grep -E 'alk_|INVOCATION_ID|JOURNAL_STREAM|SYSTEMD_|STATE_DIRECTORY' /root/env`)
		// systemd ignores SIGPIPE. Only the first 28 signals count, since make hands down one of the C library's own.
		u.expect(`alknet exec dev1 -- grep SigIgn /proc/self/status`, "0000000\n")
		u.expect(`alknet exec -t dev1 -- sh -c 'tty && clear'`, "/dev/pts/")
	})
	root.step("callers write only where the manual says", func(u *user) {
		u.expect(`alknet call /dev1/fs/writeFile path=a content=one && alknet call /dev1/fs/edit path=a oldText=one newText=two`)
		u.expect(`alknet call /dev1/fs/mkdir path=d && alknet cp dev1:a dev1:d/ && cat /var/lib/alknet-worker/dev1/d/a`, "two")
		u.expect(`alknet exec dev1 -- touch /tmp/private && test ! -e /tmp/private`)
		u.expect(`install -d -m 777 /srv/docs; ! alknet exec dev1 -- touch /srv/docs/x`, "Read-only file system")
		u.expect(`! alknet exec dev1 -- cat /etc/alknet/dev1.env`, "Permission denied")
		u.expect(`! alknet exec dev1 -- cat /var/lib/alknet/host_key`, "Permission denied")
	})
	root.step("a killed worker comes back and leaves no process", func(u *user) {
		u.expect(`alknet exec dev1 -- sh -c 'setsid sleep 600 >/dev/null 2>&1 &'`)
		u.await(`pgrep -x sleep`)
		u.expect(`systemctl kill --kill-whom=main --signal=KILL ` + worker)
		u.await(`! pgrep -x sleep`)
		u.await(joined)
	})
	root.step("a restart lets a running call finish", func(u *user) {
		for _, unit := range []string{worker, "alknet-head"} {
			u.expect(`alknet call /dev1/bash/exec command='sleep 2; echo finished' &
				until pgrep -x sleep; do sleep 0.05; done; systemctl restart `+unit+`; wait $!`, `"stdout":"finished\n"`)
			u.await(joined)
		}
	})
	root.step("the drop-in for another folder", func(u *user) {
		u.run(`echo manual >/srv/docs/page`)
		u.override(worker, example(u.t, "--read-only"))
		u.await(`alknet call /dev1/fs/readFile path=page`)
		u.expect(`! alknet call /dev1/fs/remove path=page`, "NOT_FOUND")
	})
	root.step("the drop-in for a sandbox", func(u *user) {
		testkit.Tool(u.t, "bwrap")
		dropIn := example(u.t, "--sandbox")
		for _, setting := range []string{"ProtectKernelTunables", "RestrictSUIDSGID"} {
			u.override(worker, strings.Replace(dropIn, setting+"=no", "", 1))
			u.await(`systemctl is-failed ` + worker)
			u.await(`journalctl _SYSTEMD_INVOCATION_ID=$(systemctl show -P InvocationID ` + worker + `) | grep ` + setting)
		}
		u.override(worker, dropIn)
		u.await(joined)
		u.expect(`alknet nodes`, "sandbox=bubblewrap")
		u.expect(`alknet exec -t dev1 -- sh -c 'test ! -e /srv/docs && echo inside >made' && alknet call /dev1/fs/readFile path=made`, "inside")
	})
	root.step("the head binds port 443, keeps an audit log and starts a command", func(u *user) {
		u.run(`cp /var/lib/alknet/head.toml /root; echo "$1" >/var/lib/alknet/head.toml; systemctl restart alknet-head`, `
			listen = ":443"
			audit = "audit.log"
			unix = "head.sock"
			nodes.local.command = ["alknet-worker", "--stdio"]`)
		u.await(`alknet exec local --head "$(sed s/:7420/:443/ /root/url)" -t -- touch made`)
		u.await(`grep /local/bash/ /var/lib/alknet/audit.log`)
		u.expect(`test -S /var/lib/alknet/head.sock -a -e /var/lib/alknet/nodes/local/made`)
		u.run(`cp /root/head.toml /var/lib/alknet; systemctl restart alknet-head`)
		u.await(joined)
	})
	root.step("a revoked worker is not started again", func(u *user) {
		u.run(sudo + `sudo -u alknet alknet-head revoke dev1 --state /var/lib/alknet`)
		u.await(`systemctl is-failed ` + worker)
		u.expect(`systemctl show -p ExecMainStatus -p NRestarts `+worker, "ExecMainStatus=1", "NRestarts=0")
	})
}
