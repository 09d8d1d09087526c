// Package resources holds what the operations have in common about costs and
// shortages.
package resources

import (
	"errors"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// Sending is how many times an answer's JSON is in memory on its way out: while it
// is encoded, once it is, and in the connection's queue.
const Sending = 3

// LongestEscape is the most bytes that JSON spends on one.
const LongestEscape = len(`\u0000`)

// JSONSize returns the bytes that text takes in a JSON string.
func JSONSize[Text string | []byte](text Text) int {
	size := len(text)
	for i := range len(text) {
		size += int(escapeSize[text[i]])
	}
	return size
}

// escapeSize is how much longer each byte gets.
var escapeSize = func() (extra [256]uint8) {
	for control := range ' ' {
		extra[control] = uint8(LongestEscape - 1)
	}
	for _, short := range "\b\f\n\r\t\"\\" {
		extra[short] = 1
	}
	return extra
}()

// Shortage returns an OVERLOADED error if err says that the system has run short of
// something, and otherwise nil. Code that passes over a failure, or blames it on the
// input, must ask this first.
func Shortage(err error) error {
	if coded, ok := errors.AsType[*callproto.Error](err); ok && coded.Code == callproto.CodeOverloaded {
		return err
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	var limit, setting string
	switch errno { //nolint:exhaustive // the rest are no shortages
	case syscall.EMFILE:
		limit, setting = "descriptors", "ulimit -n"
	case syscall.ENFILE:
		limit, setting = "descriptors", "fs.file-max"
	case syscall.ENOMEM, syscall.ENOBUFS:
		limit, setting = "memory", "its memory limit"
	default:
		return nil
	}
	return retryable.Overloaded(limit, "the worker has run short of %s (%w): try again, or raise %s there", limit, errno, setting)
}
