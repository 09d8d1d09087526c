package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/alknet-go/alknet/client"
)

const copySize = 64 << 20

// measureBesideCopy times /fs/stat on the shipped worker while the shipped CLI
// copies a file to it, or from it, again and again.
func (s *stage) measureBesideCopy(forWorkers, forCaller string) {
	root, content := filepath.Join(s.dir, "root"), make([]byte, copySize)
	_, _ = rand.Read(content)
	s.check(os.Mkdir(root, 0o700))
	s.check(os.WriteFile(filepath.Join(root, "original"), content, 0o600))
	s.startShipped("serving", "alknet-worker", "--head", forWorkers, "--node", mainNode, "--root", root)
	c, err := connect(job{trial: s.trial, Address: forCaller})
	if !s.check(err) {
		return
	}
	defer c.Close()

	from, to := filepath.Join(root, "original"), mainNode+":copy"
	if s.Copy == "down" {
		from, to = mainNode+":original", filepath.Join(s.dir, "copy")
	}
	measuring, stop := context.WithCancel(s.ctx)
	copies, start, failure := 0, time.Now(), make(chan error)
	go func() {
		for ; measuring.Err() == nil; copies++ {
			if output, err := exec.CommandContext(s.ctx, filepath.Join(s.bin, "alknet"), "--head", forCaller, "cp", from, to).CombinedOutput(); err != nil {
				failure <- fmt.Errorf("alknet cp: %w: %s", err, output)
				return
			}
		}
		failure <- nil
	}()
	const pause = time.Millisecond // or the quick calls between two copies would outnumber the rest
	measured, err := closedLoop(job{trial: s.trial, Duration: s.duration}, pause, func(int) func() error {
		return func() error {
			stat, err := client.Call[struct {
				Size int `json:"size"`
			}](s.ctx, c, "/"+mainNode+"/fs/stat", map[string]string{"path": "original"})
			if err == nil && stat.Size != copySize {
				err = fmt.Errorf("the file's size is given as %d", stat.Size)
			}
			return err
		}
	})
	stop()
	if s.check(<-failure) && s.check(err) {
		s.figures = figures{p50: measured[p50], p99: measured[p99], copied: float64(copies) * (copySize >> 20) / time.Since(start).Seconds()}
	}
}
