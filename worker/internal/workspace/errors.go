package workspace

import (
	"context"
	"errors"
	"io/fs"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/errno"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// Invalid returns an INVALID_INPUT error. Name its field with WithField, or with
// [InField] where the caller alone knows which it is.
func Invalid(format string, args ...any) *callproto.Error {
	return callproto.Errorf(callproto.CodeInvalidInput, format, args...)
}

// InField lays a refusal on the input's field at pointer. nil, errors without a
// code, and shortages, which are no fault of the input, are returned as they are.
func InField(pointer string, err error) error {
	if refusal, coded := errors.AsType[*callproto.Error](err); coded && refusal.Code != callproto.CodeOverloaded {
		return refusal.WithField(pointer)
	}
	return err
}

// NotNegative refuses a negative value in the input's field of that name.
func NotNegative[Number int | int64](field string, value Number) error {
	if value < 0 {
		return Invalid("%s cannot be negative", field).WithField("/" + field)
	}
	return nil
}

// NotAFile says that name is something other than a regular file.
func NotAFile(name string, info fs.FileInfo) error {
	if info.IsDir() {
		return callproto.Errorf(api.CodeNotAFile, "%q is a folder: name a file in it (see /fs/list)", name)
	}
	return callproto.Errorf(api.CodeNotAFile, "%q is not a regular file", name)
}

// BelowAFile says that a file stands where name needs a folder.
func BelowAFile(name string) error {
	return callproto.Errorf(api.CodeNotADirectory, "%q: %w (a part of the path is a file)", name, syscall.ENOTDIR)
}

func outside(given string) error {
	return callproto.Errorf(api.CodeOutsideRoot, "%q leads outside the worker's root, by .. or a link", given)
}

// Explain gives a file system error its stable code. nil, and errors that have
// a code already, are returned as they are.
func Explain(name string, err error) error {
	if _, coded := errors.AsType[*callproto.Error](err); coded || err == nil ||
		errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	if shortage := resources.Shortage(err); shortage != nil {
		return shortage
	}
	for errors.Unwrap(err) != nil { // the wrappers repeat the path, unquoted
		err = errors.Unwrap(err)
	}
	var code callproto.Code = api.CodeIO
	remedy := ""
	switch {
	case err.Error() == "path escapes from parent": // os.Root does not export it
		return outside(name)
	case errors.Is(err, fs.ErrNotExist): // first, since on Windows a missing folder is ENOTDIR too
		code, remedy = api.CodeFileNotFound, " (paths are relative to the worker's root)"
	case errors.Is(err, syscall.ENOTDIR):
		return BelowAFile(name)
	case errno.Is(err, syscall.ENOTEMPTY):
		code = api.CodeNotEmpty
	case errors.Is(err, fs.ErrExist):
		code = api.CodeAlreadyExists
	case errors.Is(err, fs.ErrPermission), errno.Is(err, syscall.EROFS):
		code = api.CodePermissionDenied
	case errors.Is(err, syscall.EISDIR):
		code = api.CodeNotAFile
	case errno.Is(err, syscall.ENOSPC), errno.Is(err, syscall.EDQUOT):
		code, remedy = api.CodeNoSpace, " (nothing was replaced; free some space)"
	case errors.Is(err, syscall.EFBIG):
		code = api.CodeFileTooLarge
	case errno.Is(err, syscall.ENAMETOOLONG):
		code = callproto.CodeInvalidInput
	case errno.Is(err, syscall.EXDEV):
		remedy = " (it would cross file systems: copy, then remove)"
	}
	return callproto.Errorf(code, "%q: %w%s", name, err, remedy)
}
