package wire

import "time"

// Forever is a wait that never ends, and to which Now can still be added.
const Forever = 100 * 365 * 24 * time.Hour

var epoch = time.Now()

// Now reads a monotonic clock. It is never zero, so zero can stand for "no time".
func Now() time.Duration { return time.Since(epoch) + 1 }
