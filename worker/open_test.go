package worker_test

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/worker"
)

func TestAnUnsetRootDoesNotOfferTheWorkingFolder(t *testing.T) {
	w, err := worker.Open(worker.Config{})
	if err == nil {
		w.Close()
		t.Fatalf("%s was opened", w.Dir())
	}
	if !strings.Contains(err.Error(), "Config.Root") {
		t.Errorf("the error does not name the remedy: %v", err)
	}
}
