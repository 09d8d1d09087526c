package state

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

var (
	wordStart   = regexp.MustCompile(`([a-z])([A-Z])`)
	sizePattern = regexp.MustCompile(`^(\d+) *(|B|KiB|MiB|GiB)$`)
	sizeUnits   = map[string]int64{"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
)

// parseLimits takes its keys from the fields of callproto.Limits, in snake case,
// so that no limit can be left unsettable.
func parseLimits(table map[string]any) (callproto.Limits, error) {
	var limits callproto.Limits
	fields := map[string]reflect.Value{}
	for field, value := range reflect.ValueOf(&limits).Elem().Fields() {
		fields[strings.ToLower(wordStart.ReplaceAllString(field.Name, "${1}_$2"))] = value
	}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		field, known := fields[key]
		if !known {
			return limits, &valueError{key: key, err: fmt.Errorf("unknown limit: the limits are %s",
				strings.Join(slices.Sorted(maps.Keys(fields)), ", "))}
		}
		if err := setLimit(field, table[key]); err != nil {
			return limits, &valueError{key: key, err: err}
		}
	}
	if full := limits.WithDefaults(); full.PingInterval >= full.SilenceTimeout {
		return limits, fmt.Errorf("ping_interval (%s) must be shorter than silence_timeout (%s), or idle peers are dropped",
			full.PingInterval, full.SilenceTimeout)
	}
	return limits, nil
}

func setLimit(field reflect.Value, value any) error {
	text := strings.TrimSpace(fmt.Sprint(value))
	if field.Type() == reflect.TypeFor[time.Duration]() {
		duration, err := parseDuration(text)
		field.SetInt(int64(duration))
		return err
	}
	if parts := sizePattern.FindStringSubmatch(text); parts != nil {
		number, err := strconv.ParseInt(parts[1], 10, 64)
		if unit := sizeUnits[parts[2]]; err == nil && number > 0 && number <= math.MaxInt/unit {
			field.SetInt(number * unit)
			return nil
		}
	}
	return errors.New(`write a whole number above 0, or a size in KiB, MiB or GiB such as "64MiB"`)
}

func parseDuration(text string) (time.Duration, error) {
	duration, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || duration <= 0 {
		return 0, errors.New(`write a time above 0 with its unit, such as "500ms", "30s" or "2m"`)
	}
	return duration, nil
}
