package workercli

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"

	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/registry"
)

const (
	// defaultMemory keeps the whole process under 512 MiB.
	defaultMemory = 288 << 20
	// leastMemory is far too little for real work. A smaller number lacks its unit.
	leastMemory = 8 << 20
	// uncounted is room for the program itself, a frame on its way in, and garbage.
	uncounted = 64 << 20
)

// parseBudget reads the values of --budget.
func parseBudget(settings []string) (registry.Budget, error) {
	budget := registry.Budget{Memory: defaultMemory}
	fields := map[string]*int{"memory": &budget.Memory, "processes": &budget.Processes, "descriptors": &budget.Descriptors}
	for _, setting := range settings {
		name, text, _ := strings.Cut(setting, "=")
		field := fields[strings.ToLower(strings.TrimSpace(name))]
		if field == nil {
			return budget, fmt.Errorf("--budget %.80q: name memory, processes or descriptors, as in memory=1GiB,processes=100", setting)
		}
		amount, err := textfile.ParseAmount(text)
		if err != nil {
			return budget, fmt.Errorf("--budget %.80q: %w", setting, err)
		}
		*field = amount
	}
	if budget.Memory < leastMemory {
		return budget, fmt.Errorf("--budget: memory is %d bytes, and the least is %dMiB: give it a unit", budget.Memory, leastMemory>>20)
	}
	return budget, nil
}

// collectWithin has garbage collected before it takes the process far past its
// budget. Go otherwise lets the heap grow to twice what is in use.
func collectWithin(budget registry.Budget) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(budget.Memory) + uncounted)
	}
}
