package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const oneWayDelay = 40 * time.Millisecond

// runOnLongLink plays a trial in a network namespace of its own.
func runOnLongLink(ctx context.Context, j job) (measured figures, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	encoded, _ := json.Marshal(j)
	var output bytes.Buffer
	cmd := exec.CommandContext(ctx, self)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), jobVariable+"="+string(encoded)), &output, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%w without a network namespace: %w", errors.ErrUnsupported, err)
	}
	if err := cmd.Wait(); err != nil {
		return nil, err
	}
	err = json.Unmarshal(output.Bytes(), &measured)
	return measured, err
}

// playLongLink runs inside the namespace. It delays packets and not streams, so
// TCP's own windows and slow start are as on a real link.
func playLongLink(j job) (figures, error) {
	device, err := openTunnel("long")
	if err != nil {
		return nil, fmt.Errorf("cannot make a TUN device: %w", err)
	}
	const setUp = "ip link set lo up && ip address add " + nearAddress + "/24 dev long && ip link set long txqueuelen 20000 up"
	if output, err := exec.Command("sh", "-c", setUp).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%w: %s", err, output)
	}
	go mirrorPackets(device)
	return runTrial(context.Background(), options{bin: j.Dir}, j.trial)
}

func openTunnel(name string) (*os.File, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// mirrorPackets sends each IPv4 packet back with its addresses swapped, which leaves its
// checksums right.
func mirrorPackets(device *os.File) {
	type packet struct {
		due   time.Time
		bytes []byte
	}
	underWay := make(chan packet, 1<<16)
	go func() {
		for p := range underWay {
			time.Sleep(time.Until(p.due))
			_, _ = device.Write(p.bytes) // a packet may be lost
		}
	}()
	buffer := make([]byte, 1500)
	for n, err := device.Read(buffer); err == nil; n, err = device.Read(buffer) {
		if n >= 20 && buffer[0]>>4 == 4 {
			swapped := bytes.Clone(buffer[:n])
			copy(swapped[12:16], buffer[16:20])
			copy(swapped[16:20], buffer[12:16])
			underWay <- packet{time.Now().Add(oneWayDelay), swapped}
		}
	}
}
