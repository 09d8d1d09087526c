package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/worker/internal/egress"
	"github.com/alknet-go/alknet/worker/internal/process"
)

// patience is how long the keeper gets to answer.
const patience = time.Minute

// isolation is bubblewrap's options beside the files. With a user namespace of its
// own, a command could rename a covered secret, so it cannot make one.
var isolation = []string{
	"--unshare-user", "--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts", "--unshare-cgroup-try",
	"--disable-userns", "--cap-drop", "ALL", "--seccomp", strconv.Itoa(filterDescriptor),
	"--new-session", "--die-with-parent", "--as-pid-1", "--chdir", "/",
}

// An instance is one run of bubblewrap.
type instance struct {
	layout     *layout
	basis      *basis
	bubblewrap process.Child
	control    *net.UnixConn
	keeperPID  int // among the worker's processes

	// life ends when bubblewrap has, which is after every process inside.
	life context.Context
	// said is the start of bubblewrap's and the keeper's errors. It is set before life ends.
	said string
}

func startInstance(config Config, proxy *egress.Proxy) (*instance, error) {
	l, err := newLayout(config)
	if err != nil {
		return nil, err
	}
	b, err := l.newBasis()
	if err != nil {
		return nil, err
	}
	i := &instance{layout: l, basis: b}
	if err := i.launch(); err != nil {
		b.close()
		return nil, err
	}
	listener, err := i.awaitGreeting()
	if err != nil {
		i.end()
		return nil, explain(cmp.Or(i.said, err.Error()))
	}
	go proxy.Serve(i.life, listener)
	return i, nil
}

// findBubblewrap passes over what a command could have put on the PATH.
func (l *layout) findBubblewrap() (string, error) {
	for _, folder := range append(filepath.SplitList(os.Getenv("PATH")), "/usr/bin") {
		candidate := filepath.Join(folder, "bwrap")
		if _, err := exec.LookPath(candidate); err != nil || !filepath.IsAbs(candidate) {
			continue
		}
		w, err := follow(candidate)
		if _, replaceable := l.writableAbove(w.entries); err == nil && !replaceable {
			return w.real, nil
		}
	}
	return "", errors.New("bwrap is not on the PATH, outside the folders that commands can write: install the package bubblewrap")
}

func (i *instance) launch() error {
	bubblewrap, err := i.layout.findBubblewrap()
	if err != nil {
		return err
	}
	covers, err := i.layout.covers(i.basis.secrets)
	if err != nil {
		return err
	}
	// By its descriptor, the program needs no path inside, and may be upgraded meanwhile.
	program, err := os.OpenFile("/proc/self/exe", unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer program.Close()
	filter, err := filterPipe()
	if err != nil {
		return err
	}
	defer filter.Close()
	complaints, stderr, err := os.Pipe()
	if err != nil {
		return err
	}
	defer stderr.Close()
	control, keepersEnd, err := socketPair(unix.SOCK_SEQPACKET)
	if err != nil {
		_ = complaints.Close()
		return err
	}
	defer keepersEnd.Close()

	keeper := []string{"--", "/proc/self/fd/" + strconv.Itoa(programDescriptor), keeperArgument}
	i.bubblewrap, err = process.Host{}.Start(&exec.Cmd{
		Path: bubblewrap, Args: slices.Concat([]string{"bwrap"}, isolation, i.layout.arguments(covers), keeper),
		// Nothing of the worker's goes along: no variable, and no terminal that could be typed into.
		Env: []string{}, Dir: "/", Stderr: stderr, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
		ExtraFiles: []*os.File{keepersEnd, program, filter},
	})
	if err != nil {
		_ = complaints.Close()
		_ = control.Close()
		return err
	}
	life, ended := context.WithCancel(context.Background())
	i.control, i.life = control, life
	go func() {
		defer ended()
		said, _ := io.ReadAll(io.LimitReader(complaints, 2048))
		_ = complaints.Close()
		i.said = strings.TrimSpace(string(said))
		i.bubblewrap.Wait()
	}()
	return nil
}

func filterPipe() (*os.File, error) {
	filter, err := systemCallFilter()
	if err != nil {
		return nil, err
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer writer.Close()
	if _, err := writer.Write(filter); err != nil { // far less than a pipe holds
		_ = reader.Close()
		return nil, err
	}
	return reader, nil
}

func (i *instance) awaitGreeting() (net.Listener, error) {
	_ = i.control.SetReadDeadline(time.Now().Add(patience))
	files, err := receiveFiles(i.control)
	if err != nil {
		return nil, err
	}
	defer closeAll(files)
	i.keeperPID, err = hostPID(files[1])
	if err != nil {
		return nil, fmt.Errorf("%w (%w)", ErrUnsupported, err)
	}
	return net.FileListener(files[0])
}

// hostPID returns the number by which the worker knows a process.
func hostPID(handle *os.File) (int, error) {
	info, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(int(handle.Fd())))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(info), "\nPid:\t")
	number, _, _ := strings.Cut(rest, "\n")
	pid, _ := strconv.Atoi(number)
	if pid <= 1 { // as a group, these would mean the worker's own, or every process
		return 0, unix.ESRCH
	}
	return pid, nil
}

// end returns when nothing runs inside any more.
func (i *instance) end() {
	_ = i.control.Close()
	defer time.AfterFunc(5*time.Second, i.bubblewrap.Kill).Stop()
	<-i.life.Done()
	i.basis.close()
}

// explain adds a remedy to what bubblewrap said.
func explain(said string) error {
	says := func(phrases ...string) bool {
		return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(said, phrase) })
	}
	remedy := "mend that, or name other folders"
	switch {
	case says("Unknown option"):
		remedy = "install bubblewrap 0.8 or later"
	case says("mount proc", "max_user_namespaces: Read-only"):
		remedy = "it needs a whole /proc: in a container, add --security-opt systempaths=unconfined; " +
			"under systemd, turn off ProtectKernelTunables, ProtectKernelLogs and ProtectHostname"
	case says("namespace", "uid map", "RTM_NEW", "setuid"):
		remedy = "let this user make user namespaces: see the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and " +
			"kernel.apparmor_restrict_unprivileged_userns, or a container's seccomp profile"
	}
	return fmt.Errorf("bubblewrap failed (%s): %s", said, remedy)
}
