package headcli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/program/version"
)

const defaultGrace = 10 * time.Second

func (a *app) serveCommand() *cobra.Command {
	var given state.Config
	var clusterConfig func() (head.ClusterConfig, error)
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the head",
		Long: `Run the head. A flag overrides the same setting in the state folder's head.toml.
SIGTERM or Ctrl-C lets running calls finish; a second one stops at once.
SIGHUP reopens the file of --audit.`,
		Example: `  alknet-head serve                                         # for this machine alone
  alknet-head serve --listen :7420                          # for others too
  alknet-head serve --listen :443 --acme head.example.com   # with a public certificate`,
		Args: exactly(),
		RunE: func(command *cobra.Command, _ []string) error {
			settings, err := a.dir.Config()
			if err != nil {
				return err
			}
			if err := override(&settings, given, command.Flags()); err != nil {
				return usageError{err}
			}
			cluster, err := clusterConfig()
			if err != nil {
				return usageError{err}
			}
			return a.serve(settings, cluster)
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&given.Listen, "listen", state.DefaultAddress, "the `HOST:PORT` for every transport, TCP and UDP")
	flags.StringVar(&given.Unix, "unix", "", "also listen on a Unix socket at `PATH`")
	flags.StringVar(&given.TLSCert, "tls-cert", "", "a CA's certificate in a PEM `FILE`, for browsers and URLs with no pin")
	flags.StringVar(&given.TLSKey, "tls-key", "", "the `FILE` with that certificate's key")
	acmeFlags(flags, &given.ACME)
	flags.BoolVar(&given.BehindProxy, "behind-proxy", false, "a proxy ends TLS: take unencrypted connections from any address")
	flags.StringArrayVar(&given.Origins, "origin", nil, "let web pages from `ORIGIN` connect, such as https://app.example.com (repeatable)")
	flags.StringArrayVar(&given.KnownAs, "known-as", nil, "clients with SSH keys also dial this head as `HOST:PORT`, such as through a proxy (repeatable)")
	flags.BoolVar(&given.NoReplayableTokens, "no-replayable-tokens", false, "refuse the signed tokens of older clients, which name no head")
	flags.DurationVar(&given.Grace, "grace", defaultGrace, "the `TIME` that running calls get to finish at shutdown")
	flags.StringVar(&given.LogFormat, "log-format", "text", "log as `FORMAT`: text or json")
	flags.StringVar(&given.LogLevel, "log-level", "info", "log from `LEVEL` up: debug, info, warn or error")
	flags.StringVar(&given.Audit, "audit", "", "append a line for each call and login to `FILE`, or to standard output for -")
	flags.BoolVar(&given.AuditDetail, "audit-detail", false, "add command lines, paths, ports and exit codes to the audit log")
	flags.BoolVar(&given.NoMetrics, "no-metrics", false, "count nothing, and serve no /metrics")
	flags.StringVar(&given.Pprof, "pprof", "", "serve Go's profiles on a loopback `HOST:PORT`")
	clusterConfig = clusterFlags(flags)
	return command
}

// override puts the flags that were given in place of head.toml's settings.
func override(settings *state.Config, given state.Config, flags *pflag.FlagSet) error {
	settings.Grace = cmp.Or(settings.Grace, defaultGrace)
	for name, apply := range map[string]func(){
		"listen":               func() { settings.Listen = given.Listen },
		"unix":                 func() { settings.Unix = given.Unix },
		"tls-cert":             func() { settings.TLSCert = given.TLSCert },
		"tls-key":              func() { settings.TLSKey = given.TLSKey },
		"acme":                 func() { settings.ACME.Domains = given.ACME.Domains },
		"acme-directory":       func() { settings.ACME.Directory = given.ACME.Directory },
		"acme-email":           func() { settings.ACME.Email = given.ACME.Email },
		"acme-http":            func() { settings.ACME.HTTP = given.ACME.HTTP },
		"behind-proxy":         func() { settings.BehindProxy = given.BehindProxy },
		"origin":               func() { settings.Origins = given.Origins },
		"known-as":             func() { settings.KnownAs = given.KnownAs },
		"no-replayable-tokens": func() { settings.NoReplayableTokens = given.NoReplayableTokens },
		"grace":                func() { settings.Grace = given.Grace },
		"log-format":           func() { settings.LogFormat = given.LogFormat },
		"log-level":            func() { settings.LogLevel = given.LogLevel },
		"audit":                func() { settings.Audit = given.Audit },
		"audit-detail":         func() { settings.AuditDetail = given.AuditDetail },
		"no-metrics":           func() { settings.NoMetrics = given.NoMetrics },
		"pprof":                func() { settings.Pprof = given.Pprof },
	} {
		if flags.Changed(name) {
			apply()
		}
	}
	if err := state.CheckAddress(given.Listen); err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if (settings.TLSCert == "") != (settings.TLSKey == "") {
		return errors.New("--tls-cert and --tls-key go together: give both")
	}
	if settings.AuditDetail && settings.Audit == "" {
		return errors.New("--audit-detail, or audit_detail in head.toml, has no log to go to: give --audit FILE too")
	}
	if key, err := settings.Check(); err != nil {
		return fmt.Errorf("--%s: %w", strings.ReplaceAll(key, "_", "-"), err)
	}
	for _, address := range given.KnownAs {
		if err := state.CheckKnownAs(address); err != nil {
			return fmt.Errorf("--known-as: %w", err)
		}
	}
	if settings.Grace < 0 {
		return errors.New("--grace is negative: give a time such as 30s")
	}
	return settleACME(settings, flags)
}

func (a *app) serve(settings state.Config, cluster head.ClusterConfig) error {
	signals := make(chan os.Signal, 2)
	a.Notify(signals)
	logger := a.logger(settings.Operate)
	if !a.dir.HasHostKey() {
		logger.Info("making a new host key, so this is a new head: if you meant one that exists, check --state", "state", a.dir)
	}
	config := head.Config{
		State: string(a.dir), Listen: settings.Listen, Unix: settings.Unix, TLSCert: settings.TLSCert, TLSKey: settings.TLSKey,
		BehindProxy: settings.BehindProxy, Origins: settings.Origins, Limits: settings.Limits, Logger: logger,
		NoMetrics: settings.NoMetrics, KnownAs: settings.KnownAs, NoReplayableTokens: settings.NoReplayableTokens,
		Cluster: cluster, AuditDetail: settings.AuditDetail, ACME: head.ACMEConfig(settings.ACME),
	}
	if state.CheckKnownAs(settings.Address) == nil {
		config.KnownAs = append(config.KnownAs, settings.Address)
	}
	for _, c := range settings.Children {
		if c.OwnDir {
			if err := os.MkdirAll(c.Dir, 0o700); err != nil {
				return fmt.Errorf("the working folder of node %s: %w", c.Node, err)
			}
		}
		config.Commands = append(config.Commands, head.Command{Node: c.Node, Args: c.Command, Dir: c.Dir, Env: c.Env, Identity: c.Identity})
	}
	if settings.Audit == "-" {
		config.Audit = a.Stdout
	} else if settings.Audit != "" {
		file, err := a.openAudit(settings.Audit, logger)
		if err != nil {
			return err
		}
		defer file.Close()
		config.Audit = file
	}
	limitGarbage(config.Limits.WithDefaults().MaxTotalQueue)
	h, err := head.Listen(config)
	if err != nil {
		return err
	}
	defer h.Close()
	logger.Info("listening", "address", h.Addr(), "pin", h.Pin(), "state", a.dir, "version", version.String())
	if settings.Pprof != "" {
		profiles, err := servePprof(settings.Pprof, logger)
		if err != nil {
			return err
		}
		defer profiles.Close()
	}
	for _, fault := range a.dir.Exposed() {
		logger.Warn("the state folder is not private", "fault", fault)
	}
	if !a.dir.HasIdentities() {
		logger.Info("nobody can connect yet: run alknet-head invite NAME --role admin --state " + string(a.dir))
	}
	<-signals
	drain(h, settings.Grace, signals, logger)
	return nil
}

func (a *app) logger(settings state.Operate) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level()}
	if settings.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(a.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(a.Stderr, options))
}

// drain shuts the head down, and hurries at the next signal.
func drain(h *head.Head, grace time.Duration, signals <-chan os.Signal, logger *slog.Logger) {
	logger.Info("shutting down: running calls may finish; a second signal stops at once", "grace", grace.String())
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	drained := make(chan error, 1)
	go func() { drained <- h.Shutdown(ctx) }()
	select {
	case err := <-drained:
		if err != nil {
			logger.Warn("the grace time is over: any calls still running were ended")
		}
	case <-signals:
		_ = h.Close()
		<-drained
	}
	logger.Info("stopped")
}
