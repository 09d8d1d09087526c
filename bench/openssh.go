package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// openSSH is a real sshd on loopback, reached directly, with AES-GCM.
type openSSH struct {
	*stage
	options []string
}

func (s *stage) startOpenSSH() mover {
	const sshd = "/usr/sbin/sshd"
	for _, tool := range []string{sshd, "ssh", "scp", "rsync"} {
		if _, err := exec.LookPath(tool); err != nil {
			s.check(fmt.Errorf("%w without %s", errors.ErrUnsupported, tool))
			return nil
		}
	}
	if os.Geteuid() == 0 { // sshd then confines its children there
		s.check(os.MkdirAll("/run/sshd", 0o755))
	}
	address := s.freeAddress()
	s.start("listening", sshd, "-D", "-e", "-f", os.DevNull, "-h", s.makeSSHKey("host"), "-o", "ListenAddress="+address,
		"-o", "AuthorizedKeysFile="+s.makeSSHKey("user")+".pub", "-o", "StrictModes=no", "-o", "PidFile=none", "-o", "Subsystem=sftp internal-sftp")
	return openSSH{s, s.sshOptions(address)}
}

func (s *stage) makeSSHKey(name string) (path string) {
	path = filepath.Join(s.dir, name+"_key")
	s.output("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path)
	return path
}

// sshOptions suit ssh and scp alike.
func (s *stage) sshOptions(server string) []string {
	_, port, _ := net.SplitHostPort(server)
	return []string{
		"-F", os.DevNull, "-i", filepath.Join(s.dir, "user_key"), "-c", "aes128-gcm@openssh.com", "-oPort=" + port, "-oBatchMode=yes", "-oLogLevel=ERROR",
		"-oIdentitiesOnly=yes", "-oStrictHostKeyChecking=accept-new", "-oUserKnownHostsFile=" + filepath.Join(s.dir, "known_hosts"),
	}
}

func (o openSSH) command(args ...string) []string {
	return append(append(append([]string{"ssh"}, o.options...), "127.0.0.1"), args...)
}

// forward makes the two hops that a machine behind a firewall needs.
func (o openSSH) forward(port string) string {
	middle, near := o.freeAddress(), o.freeAddress()
	for _, tunnel := range []string{"-R" + middle + ":127.0.0.1:" + port, "-L" + near + ":" + middle} {
		// The command ends with its connection, since it then cannot write.
		o.start("ready", "ssh", append([]string{tunnel, "-oExitOnForwardFailure=yes"}, o.command("while echo ready; do sleep 1; done")[1:]...)...)
	}
	return near
}

func (o openSSH) copyFile(from, name string) {
	to := filepath.Join(o.root(), name)
	o.output("scp", append(o.options, from, "127.0.0.1:"+to)...)
	o.output("sync", to)
}

func (o openSSH) copyTree(from, name string) {
	o.output("rsync", "-a", "-e", "ssh "+strings.Join(o.options, " "), from+"/", "127.0.0.1:"+filepath.Join(o.root(), name))
}
