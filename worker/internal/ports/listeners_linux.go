package ports

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Listeners reads /proc.
func (Host) Listeners(ctx context.Context) ([]Listener, error) {
	return ListenersIn(ctx, "/proc/self/net")
}

// ListenersIn reads the sockets of one network namespace from a folder such as /proc/PID/net.
func ListenersIn(ctx context.Context, folder string) ([]Listener, error) {
	sockets := map[string]*Listener{} // by what a descriptor's link says
	if err := readTable(filepath.Join(folder, "tcp"), sockets); err != nil {
		return nil, err
	}
	err := readTable(filepath.Join(folder, "tcp6"), sockets)
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // a system may have no IPv6
		return nil, err
	}
	nameProcesses(ctx, sockets)
	var listeners []Listener
	for _, listener := range sockets {
		listeners = append(listeners, *listener)
	}
	return listeners, ctx.Err()
}

func readTable(path string, sockets map[string]*Listener) error {
	const localColumn, stateColumn, inodeColumn, listening = 1, 3, 9, "0A"
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	for lines.Scan() {
		columns := strings.Fields(lines.Text())
		if len(columns) <= inodeColumn || columns[stateColumn] != listening {
			continue
		}
		if address, ok := parseTableAddress(columns[localColumn]); ok {
			sockets["socket:["+columns[inodeColumn]+"]"] = &Listener{Address: address}
		}
	}
	return lines.Err()
}

// parseTableAddress reads ADDRESS:PORT in hexadecimal. The kernel prints each 32 bits
// of the address as a number of this machine's.
func parseTableAddress(text string) (netip.AddrPort, bool) {
	addressText, portText, _ := strings.Cut(text, ":")
	raw, addressErr := hex.DecodeString(addressText)
	port, portErr := strconv.ParseUint(portText, 16, 16)
	if addressErr != nil || portErr != nil || len(raw)%4 != 0 {
		return netip.AddrPort{}, false
	}
	for word := range slices.Chunk(raw, 4) {
		binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
	}
	address, ok := netip.AddrFromSlice(raw)
	return netip.AddrPortFrom(address.Unmap(), uint16(port)), ok
}

// nameProcesses looks for the sockets among the descriptors that this user may see.
// A process that is closed to it, or has ended, just leaves a name out.
func nameProcesses(ctx context.Context, sockets map[string]*Listener) {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	unnamed := len(sockets)
	for _, process := range processes {
		if unnamed == 0 || ctx.Err() != nil {
			return
		}
		descriptors, _ := os.ReadDir(filepath.Join(process, "fd"))
		for _, descriptor := range descriptors {
			target, _ := os.Readlink(filepath.Join(process, "fd", descriptor.Name()))
			if listener := sockets[target]; listener != nil && listener.Process == "" {
				listener.Process = programOf(process)
				unnamed--
			}
		}
	}
}

// programOf prefers the executable's name, since some programs rename their main thread.
func programOf(process string) string {
	if executable, err := os.Readlink(filepath.Join(process, "exe")); err == nil {
		return strings.TrimSuffix(filepath.Base(executable), " (deleted)")
	}
	name, _ := os.ReadFile(filepath.Join(process, "comm"))
	return strings.TrimSpace(string(name))
}
