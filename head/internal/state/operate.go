package state

import (
	"fmt"
	"log/slog"
	"strings"
)

// Operate is the settings that say what a head tells its operator.
type Operate struct {
	LogFormat string `toml:"log_format"`
	LogLevel  string `toml:"log_level"`
	// Audit is a file, or "-" for standard output.
	Audit       string `toml:"audit"`
	AuditDetail bool   `toml:"audit_detail"`
	Pprof       string `toml:"pprof"`
	NoMetrics   bool   `toml:"no_metrics"`
}

var logLevels = map[string]slog.Level{
	"": slog.LevelInfo, "debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

// Level returns the level that a checked LogLevel names.
func (o Operate) Level() slog.Level { return logLevels[o.LogLevel] }

// Check returns the first fault, and the key that has it.
func (o Operate) Check() (key string, err error) {
	if o.LogFormat != "" && o.LogFormat != "text" && o.LogFormat != "json" {
		return "log_format", fmt.Errorf("%.40q is not a format: write text or json", o.LogFormat)
	}
	if _, known := logLevels[o.LogLevel]; !known {
		return "log_level", fmt.Errorf("%.40q is not a level: write debug, info, warn or error", o.LogLevel)
	}
	if o.Pprof == "" {
		return "", nil
	}
	return "pprof", CheckLoopback(o.Pprof)
}

func (o Operate) cleaned(d Dir) Operate {
	word := func(text string) string { return strings.ToLower(strings.TrimSpace(text)) }
	o.LogFormat, o.LogLevel, o.Pprof = word(o.LogFormat), word(o.LogLevel), word(o.Pprof)
	if o.Audit = strings.TrimSpace(o.Audit); o.Audit != "-" {
		o.Audit = d.resolve(o.Audit)
	}
	return o
}
