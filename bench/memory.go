package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"strconv"
	"time"
)

func residentKiB(pid int) (float64, error) {
	output, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		return 0, fmt.Errorf("cannot ask ps for the router's memory: %w", err)
	}
	return strconv.ParseFloat(string(bytes.TrimSpace(output)), 64)
}

func (s *stage) resident(pid int) float64 {
	size, err := residentKiB(pid)
	s.check(err)
	return size
}

// watchGrowth samples a process's memory until stop, which records the most that it grew by.
func (s *stage) watchGrowth(pid int) (stop func()) {
	before, peak := s.resident(pid), make(chan float64)
	go func() {
		for most := before; ; {
			select {
			case peak <- most:
				return
			case <-time.After(500 * time.Millisecond):
				size, _ := residentKiB(pid) // the last sample reports a failure
				most = max(most, size)
			}
		}
	}()
	return func() { s.figures[growth] = (max(<-peak, s.resident(pid)) - before) / 1024 }
}
