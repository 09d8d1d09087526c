package redial

import (
	"testing"
	"time"
)

func TestClientsThatLoseAHeadTogetherComeBackSpreadOut(t *testing.T) {
	const clients = 2000
	perSlot := map[time.Duration]int{}
	for range clients {
		var pause Backoff
		perSlot[pause.next()/(50*time.Millisecond)]++
		for range 40 {
			if wait := pause.next(); wait <= 0 || wait > 10*time.Second {
				t.Fatalf("a client waits %v", wait)
			}
		}
	}
	for slot, count := range perSlot {
		if count > clients/5 {
			t.Errorf("%d of %d clients come back in the 50 ms from %d ms", count, clients, int(slot)*50)
		}
	}
}
