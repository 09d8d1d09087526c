package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

func warmUp(j job) time.Duration { return min(j.Duration/4, 500*time.Millisecond) }

// measureEchoes gives each call a payload of its own, and compares the answer whole.
func measureEchoes(j job, callers ...caller) (figures, error) {
	payload, err := newPayload(j.Payload)
	if err != nil {
		return nil, err
	}
	workers := len(j.targets())
	return closedLoop(j, 0, func(lane int) func() error {
		c, sent, serial := callers[lane%len(callers)], bytes.Clone(payload), lane
		return func() error {
			serial += j.InFlight
			setSerial(sent, serial)
			answer, err := c.echo(serial%workers, sent)
			if err == nil && !bytes.Equal(answer, sent) {
				err = fmt.Errorf("sent %.80s, and got %.80s", sent, answer)
			}
			return err
		}
	})
}

// closedLoop keeps j.InFlight calls going, and counts those that end after the warm-up.
func closedLoop(j job, pause time.Duration, newLane func(lane int) func() error) (figures, error) {
	start, lanes := time.Now(), make([][]time.Duration, j.InFlight)
	var group errgroup.Group
	for lane := range lanes {
		group.Go(func() error {
			call := newLane(lane)
			for before := time.Since(start); ; {
				if err := call(); err != nil {
					return err
				}
				after := time.Since(start)
				if after > warmUp(j)+j.Duration {
					return nil
				} else if after > warmUp(j) {
					lanes[lane] = append(lanes[lane], after-before)
				}
				if before = after; pause > 0 {
					time.Sleep(pause)
					before = time.Since(start)
				}
			}
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	times := slices.Concat(lanes...)
	if slices.Sort(times); len(times) == 0 {
		return nil, errTooShort
	}
	return figures{
		perSecond: float64(len(times)) / j.Duration.Seconds(),
		p50:       microseconds(times[len(times)/2]),
		p99:       microseconds(times[len(times)*99/100]),
	}, nil
}

var errTooShort = errors.New("nothing arrived while it was measured: raise -time")

// measureStream counts what arrives, and tells losses by gaps in the serial numbers.
func measureStream(j job, c caller) (figures, error) {
	const batch, slowBatch = 1024, 5 * time.Millisecond
	want, _ := newPayload("small")
	var received, counted, gaps, next int
	var elapsed, counting time.Duration
	var wrong error
	start := time.Now()
	rest, err := c.stream(func(item []byte) bool {
		if len(item) != len(want) || serialOf(item) < next {
			wrong = fmt.Errorf("got %.80s in place of item %d", item, next)
			return false
		}
		serial := serialOf(item)
		if setSerial(want, serial); !bytes.Equal(item, want) {
			wrong = fmt.Errorf("item %d arrived as %s", serial, item)
			return false
		}
		gaps, next = gaps+serial-next, serial+1
		if received++; received%batch != 0 {
			return true
		}
		if j.SlowReader {
			time.Sleep(slowBatch)
		}
		if elapsed = time.Since(start); counting == 0 && elapsed > warmUp(j) {
			counting = elapsed
		} else if counting != 0 {
			counted += batch
		}
		return counted == 0 || elapsed < counting+j.Duration
	})
	if err := errors.Join(wrong, err); err != nil {
		return nil, err
	} else if counted == 0 {
		return nil, errTooShort
	}
	lost := float64(max(gaps, rest.dropped))
	return figures{perSecond: float64(counted) / (elapsed - counting).Seconds(), lostPercent: 100 * lost / (lost + float64(received+rest.pending))}, nil
}

// measureLongStream reads 2 GiB, with pauses, and checks every byte.
func measureLongStream(c caller) (figures, error) {
	const items, pauseEvery = 2 << 30 / chunkSize, 4
	want, _ := newPayload("chunk")
	received, start := 0, time.Now()
	_, err := c.stream(func(item []byte) bool {
		if setSerial(want, received); !bytes.Equal(item, want) {
			return false
		}
		if received++; received%pauseEvery == 0 {
			time.Sleep(time.Millisecond)
		}
		return received < items
	})
	if err == nil && received < items {
		err = fmt.Errorf("item %d is wrong", received)
	}
	return figures{copied: items * chunkSize / (1 << 20) / time.Since(start).Seconds()}, err
}

// subscribeForEver returns once items are arriving.
func subscribeForEver(c caller) error {
	flowing := make(chan error, 2)
	first := sync.OnceFunc(func() { flowing <- nil })
	go func() {
		_, err := c.stream(func([]byte) bool {
			first()
			return true
		})
		flowing <- err
	}()
	return <-flowing
}
