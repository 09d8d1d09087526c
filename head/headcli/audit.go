package headcli

import (
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
)

// auditFile is the audit log's file, which SIGHUP opens anew under its name. Each
// write goes whole to the old file or the new one, so rotating loses no line.
type auditFile struct {
	path    string
	hangups chan os.Signal

	mu   sync.Mutex
	file *os.File // nil once closed
}

func (a *app) openAudit(path string, logger *slog.Logger) (*auditFile, error) {
	if _, err := a.dir.Init(); err != nil { // the log may lie in it
		return nil, err
	}
	file, err := openToAppend(path)
	if err != nil {
		return nil, fmt.Errorf("the audit log: %w: give --audit a file in a folder that you may write to", err)
	}
	f := &auditFile{path: path, file: file, hangups: make(chan os.Signal, 1)}
	signal.Notify(f.hangups, syscall.SIGHUP)
	go func() {
		for range f.hangups {
			if err := f.reopen(); err != nil {
				logger.Error("the audit log cannot be reopened, so it goes on in the file that was open", "cause", err)
			} else {
				logger.Info("reopened the audit log", "file", path)
			}
		}
	}()
	return f, nil
}

func openToAppend(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
}

func (f *auditFile) reopen() error {
	file, err := openToAppend(f.path)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file == nil {
		return file.Close()
	}
	_ = f.file.Close() // each write has reported its own failure
	f.file = file
	return nil
}

func (f *auditFile) Write(lines []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.file.Write(lines)
}

// Close does not wait for a write that is stuck, which must not hold up the head's exit.
func (f *auditFile) Close() {
	signal.Stop(f.hangups)
	close(f.hangups)
	if f.mu.TryLock() {
		defer f.mu.Unlock()
		_ = f.file.Close()
		f.file = nil
	}
}
