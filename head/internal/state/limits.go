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

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/textfile"
)

var (
	wordStart = regexp.MustCompile(`([a-z])([A-Z])`)
)

// limitFields names the fields of a struct of limits in snake case, so that no
// limit can be left unsettable.
func limitFields(limits any) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for field, value := range reflect.ValueOf(limits).Elem().Fields() {
		fields[strings.ToLower(wordStart.ReplaceAllString(field.Name, "${1}_$2"))] = value
	}
	return fields
}

// setLimits fills the struct that limits points to. set reads one value.
func setLimits(limits any, table map[string]any, set func(key string, field reflect.Value, value any) error) *valueError {
	fields := limitFields(limits)
	for _, key := range slices.Sorted(maps.Keys(table)) {
		field, known := fields[key]
		if !known {
			hint := "the limits are " + strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
			if _, isList := table[key].([]any); isList || key == "expires" {
				hint = "every key below [limits] is taken for one, so move this one above it"
			}
			return &valueError{key: key, err: errors.New("unknown limit: " + hint)}
		}
		if err := set(key, field, table[key]); err != nil {
			return &valueError{key: key, err: err}
		}
	}
	return nil
}

// parseOwnLimits reads the limits of one identity.
func parseOwnLimits(table map[string]any) (acl.Limits, error) {
	var limits acl.Limits
	if fault := setLimits(&limits, table, setOwnLimit); fault != nil {
		fault.key = "limits." + fault.key
		return acl.Limits{}, fault
	}
	return limits, nil
}

func setOwnLimit(key string, field reflect.Value, value any) error {
	text := strings.TrimSpace(fmt.Sprint(value))
	switch key {
	case "bytes":
		return setLimit(key, field, value)
	case "rate":
		rate, err := strconv.ParseFloat(text, 64)
		if err != nil || rate <= 0 || math.IsNaN(rate) || math.IsInf(rate, 0) {
			return errors.New("write the calls in a second as a number above 0, such as 100 or 0.5, or leave the key out for no limit")
		}
		field.SetFloat(rate)
	default:
		count, err := strconv.Atoi(text)
		if err != nil || count <= 0 {
			return errors.New("write a whole number above 0, or leave the key out for the head's default")
		}
		field.SetInt(int64(count))
	}
	return nil
}

// ownLimitsTable is the inverse of parseOwnLimits.
func ownLimitsTable(limits acl.Limits) map[string]any {
	table := map[string]any{}
	for key, field := range limitFields(&limits) {
		if !field.IsZero() {
			table[key] = field.Interface()
		}
	}
	return table
}

// DescribeLimits returns KEY=VALUE for each limit that is set.
func DescribeLimits(limits acl.Limits) []string {
	var described []string
	for key, value := range ownLimitsTable(limits) {
		described = append(described, fmt.Sprint(key, "=", value))
	}
	slices.Sort(described)
	return described
}

// ParseLimitFlags reads limits that are given as KEY=VALUE.
func ParseLimitFlags(settings []string) (acl.Limits, error) {
	table := map[string]any{}
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		table[key] = value
	}
	var limits acl.Limits
	if fault := setLimits(&limits, table, setOwnLimit); fault != nil {
		return acl.Limits{}, fmt.Errorf("--limit %.40q: %w", fault.key, fault.err)
	}
	return limits, nil
}

// parseLimits reads the limits of a head.
func parseLimits(table map[string]any) (callproto.Limits, error) {
	var limits callproto.Limits
	if fault := setLimits(&limits, table, setLimit); fault != nil {
		return limits, fault
	}
	if full := limits.WithDefaults(); full.PingInterval >= full.SilenceTimeout {
		return limits, fmt.Errorf("ping_interval (%s) must be shorter than silence_timeout (%s), or idle peers are dropped",
			full.PingInterval, full.SilenceTimeout)
	}
	return limits, nil
}

func setLimit(_ string, field reflect.Value, value any) error {
	text := strings.TrimSpace(fmt.Sprint(value))
	if field.Type() == reflect.TypeFor[time.Duration]() {
		duration, err := parseDuration(text)
		field.SetInt(int64(duration))
		return err
	}
	amount, err := textfile.ParseAmount(text)
	field.SetInt(int64(amount))
	return err
}

func parseDuration(text string) (time.Duration, error) {
	duration, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || duration <= 0 {
		return 0, errors.New(`write a time above 0 with its unit, such as "500ms", "30s" or "2m"`)
	}
	return duration, nil
}
