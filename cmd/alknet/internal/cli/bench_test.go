//go:build unix

package cli_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// BenchmarkGibibyteThereAndBack copies 1 GiB to a worker and back, and reports
// each process's peak resident memory. It needs 3 GiB of temporary space.
func BenchmarkGibibyteThereAndBack(b *testing.B) {
	const size, memoryLimit = 1 << 30, 150
	n := startNetwork(b)
	original, err := os.Create(filepath.Join(n.home, "original"))
	testkit.Must(b, err)
	_, err = io.Copy(original, noise(size))
	testkit.Must(b, errors.Join(err, original.Close()))

	var up, down *running
	b.SetBytes(2 * size)
	for b.Loop() {
		up = n.start("cp", "original", "dev1:copy")
		up.wait().expect(0)
		down = n.start("cp", "dev1:copy", "back")
		down.wait().expect(0)
	}
	equal(b, checksum(b, n.home, "back"), checksum(b, n.home, "original"))

	n.worker.signal(syscall.SIGTERM).wait()
	n.head.signal(syscall.SIGTERM).wait()
	for name, process := range map[string]*running{"up": up, "down": down, "head": n.head, "worker": n.worker} {
		peak := process.peakMiB()
		b.ReportMetric(peak, name+"-MiB")
		if peak > memoryLimit {
			b.Errorf("%s took %.0f MiB, over the limit of %d", name, peak, memoryLimit)
		}
	}
}

func checksum(b *testing.B, folder, name string) string {
	b.Helper()
	file, err := os.Open(filepath.Join(folder, name))
	testkit.Must(b, err)
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	testkit.Must(b, err)
	return fmt.Sprintf("%x", hash.Sum(nil))
}

func (r *running) peakMiB() float64 {
	usage, _ := r.command.ProcessState.SysUsage().(*syscall.Rusage)
	if runtime.GOOS == "darwin" { // counts bytes, where others count KiB
		return float64(usage.Maxrss) / (1 << 20)
	}
	return float64(usage.Maxrss) / (1 << 10)
}
