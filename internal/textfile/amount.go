package textfile

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var (
	amountPattern = regexp.MustCompile(`^(\d+) *(|B|KiB|MiB|GiB)$`)
	sizeUnits     = map[string]int{"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
)

// ParseAmount reads a limit as users write it: a count, or a size with its unit.
func ParseAmount(text string) (int, error) {
	if parts := amountPattern.FindStringSubmatch(strings.TrimSpace(text)); parts != nil {
		number, err := strconv.Atoi(parts[1])
		if unit := sizeUnits[parts[2]]; err == nil && number > 0 && number <= math.MaxInt/unit {
			return number * unit, nil
		}
	}
	return 0, errors.New(`write a whole number above 0, or a size in KiB, MiB or GiB such as "64MiB"`)
}
