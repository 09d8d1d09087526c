package worker_test

import (
	"os"
	"syscall"
	"testing"
)

func TestReplacingAFileKeepsItsAttributesAndOwner(t *testing.T) {
	t.Parallel()
	for name, replace := range replacers {
		t.Run(name, func(t *testing.T) {
			d := newDesk(t, tree{"a": "old"})
			if err := syscall.Setxattr(d.path("a"), "user.note", []byte("kept"), 0); err != nil {
				if os.Getenv("CI") != "" {
					t.Fatal("this file system has no extended attributes, and CI must run every test:", err)
				}
				t.Skip("skipped: this file system has no extended attributes:", err)
			}
			_ = os.Chown(d.path("a"), 1234, 5678) // only root may
			var before, after syscall.Stat_t
			check(t, syscall.Stat(d.path("a"), &before))
			replace(d, "a")
			check(t, syscall.Stat(d.path("a"), &after))
			equal(t, []uint32{after.Uid, after.Gid}, []uint32{before.Uid, before.Gid})
			value := make([]byte, 4)
			_, err := syscall.Getxattr(d.path("a"), "user.note", value)
			check(t, err)
			equal(t, string(value), "kept")
		})
	}
}
