package workercli

import (
	"bytes"
	"errors"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// hide blots secrets out of the command line and environment that /proc shows,
// and closes the process's memory to other processes of its user.
func hide(secrets []string) error {
	return errors.Join(blot(secrets), unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0))
}

func blot(secrets []string) error {
	if len(secrets) == 0 {
		return nil
	}
	stat, err := os.ReadFile("/proc/self/stat")
	if err != nil {
		return err
	}
	// By their place after the name: where the arguments begin, and the environment ends.
	const argumentsStart, environmentEnd = 45, 48
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var start, end int64
	if len(fields) > environmentEnd {
		start, _ = strconv.ParseInt(fields[argumentsStart], 10, 64)
		end, _ = strconv.ParseInt(fields[environmentEnd], 10, 64)
	}
	if start <= 0 || end <= start {
		return errors.New("/proc does not say where the command line is")
	}
	memory, err := os.OpenFile("/proc/self/mem", os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer memory.Close()
	text := make([]byte, end-start)
	if _, err := memory.ReadAt(text, start); err != nil {
		return err
	}
	for _, secret := range secrets {
		text = bytes.ReplaceAll(text, []byte(secret), bytes.Repeat([]byte("*"), len(secret)))
	}
	_, err = memory.WriteAt(text, start)
	return err
}

// keepDescriptorsFromCommands hides what the worker's own starter left open.
func keepDescriptorsFromCommands() {
	const firstOther = 3
	_ = unix.CloseRange(firstOther, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC) // needs Linux 5.11
}
