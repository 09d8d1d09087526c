package sandbox

import (
	"encoding/binary"
	"fmt"
	"runtime"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// architectures all put the low half of an argument first, and have no socketcall.
var architectures = map[string]uint32{
	"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64, "arm": unix.AUDIT_ARCH_ARM, "riscv64": unix.AUDIT_ARCH_RISCV64,
}

// systemCallFilter returns a seccomp program for bubblewrap. It shuts the ways to
// the host that no namespace does.
func systemCallFilter() ([]byte, error) {
	architecture, known := architectures[runtime.GOARCH]
	if !known {
		return nil, fmt.Errorf("there is no sandbox for %s: use amd64, arm64, arm or riscv64", runtime.GOARCH)
	}
	const numberAt, architectureAt, firstArgumentAt = 0, 4, 16
	const x32Calls = 0x40000000
	allow := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	missing := bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)}
	var program []bpf.Instruction
	load := func(offset uint32) { program = append(program, bpf.LoadAbsolute{Off: offset, Size: 4}) }
	when := func(test bpf.JumpTest, value uint32, verdict bpf.RetConstant) {
		program = append(program, bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}, verdict)
	}

	// Other conventions number the calls differently, and would pass what follows.
	load(architectureAt)
	when(bpf.JumpNotEqual, architecture, missing)
	load(numberAt)
	when(bpf.JumpGreaterOrEqual, x32Calls, missing)
	// The user's keyring is inherited, and io_uring opens sockets unseen.
	for _, call := range []uint32{unix.SYS_KEYCTL, unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_IO_URING_SETUP} {
		when(bpf.JumpEqual, call, missing)
	}
	// Other kinds of socket, such as vsock, are not bound to a network namespace.
	when(bpf.JumpNotEqual, unix.SYS_SOCKET, allow)
	load(firstArgumentAt)
	for _, family := range []uint32{unix.AF_UNIX, unix.AF_INET, unix.AF_INET6, unix.AF_NETLINK} {
		when(bpf.JumpEqual, family, allow)
	}
	program = append(program, bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(unix.EAFNOSUPPORT)})

	raw, err := bpf.Assemble(program)
	if err != nil {
		return nil, err
	}
	return binary.Append(nil, binary.NativeEndian, raw)
}
