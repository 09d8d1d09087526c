package pipe

import "golang.org/x/sys/unix"

// limitUnsent costs no throughput, since what is on its way does not count.
func limitUnsent(fd uintptr, bytes int) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes) // without it, the queue is only longer
}
