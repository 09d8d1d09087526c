package core

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const inOwnNetwork = "ALKNET_TEST_IN_OWN_NETWORK"

// The test runs itself again in a network namespace, whose only interface it may
// take down.
func TestUnpluggedTCPPeer(t *testing.T) {
	t.Parallel()
	if os.Getenv(inOwnNetwork) == "" {
		rerunInOwnNetwork(t)
		return
	}
	setLoopback(t, unix.IFF_UP)
	f := start(t, withShortLimits)
	_, idle := f.connect(f.url("tcp"), DialConfig{})
	_, busy := f.connect(f.url("tls"), DialConfig{})
	setLoopback(t, 0)
	must(busy.Stream.Write(frame("a call that is never acknowledged")))
	for _, ended := range []<-chan error{drain(idle.Stream), drain(busy.Stream)} {
		if receive(t, ended) == nil {
			t.Fatal("an unplugged peer looked like a clean end")
		}
	}
}

func rerunInOwnNetwork(t *testing.T) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), inOwnNetwork+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	if _, ran := errors.AsType[*exec.ExitError](err); ran {
		t.Fatalf("%v\n%s", err, output)
	} else if err != nil {
		t.Skipf("this machine gives no network namespace: %v", err)
	}
}

func setLoopback(t *testing.T, flags uint16) {
	t.Helper()
	socket := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0))
	defer unix.Close(socket)
	request := must(unix.NewIfreq("lo"))
	request.SetUint16(flags)
	if err := unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request); err != nil {
		t.Fatal(err)
	}
}
