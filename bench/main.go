// Command bench measures the shipped head beside NATS, gRPC and a bare relay.
// docs/performance.md has the method. Run it with `make bench`.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

type options struct {
	bin, releasedBin, out, profiles string
	only                            *regexp.Regexp
	rounds                          int
	duration                        time.Duration
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	if job := os.Getenv(jobVariable); job != "" {
		return runJob(job)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	o := options{only: regexp.MustCompile("")}
	flag.StringVar(&o.bin, "bin", filepath.Dir(self), "the `folder` with alknet-head, alknet-worker and alknet")
	flag.StringVar(&o.releasedBin, "released", "", "a `folder` with those programs and this one, built from the last release, to measure it too")
	flag.StringVar(&o.out, "out", filepath.Dir(self), "the `folder` for bench.json and bench.svg")
	flag.StringVar(&o.profiles, "profiles", "", "save CPU profiles of callers, workers and heads in this `folder`")
	flag.IntVar(&o.rounds, "rounds", 5, "how many times to run each trial")
	flag.DurationVar(&o.duration, "time", time.Second, "how long each trial is measured")
	flag.Func("only", "run the trials whose name matches this `regexp`, such as 'echo/tls'", func(pattern string) (err error) {
		o.only, err = regexp.Compile(pattern)
		return err
	})
	flag.Parse()

	chosen := slices.DeleteFunc(trials(), func(t trial) bool {
		return !o.only.MatchString(t.Name) || (t.System == released && o.releasedBin == "")
	})
	if len(chosen) == 0 || o.rounds < 1 {
		return fmt.Errorf("nothing to run: -rounds must be at least 1, and -only must match a name such as %s", trials()[0].Name)
	}
	for _, folder := range []string{o.out, cmp.Or(o.profiles, o.out)} {
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	measured := results{}
	for round := range o.rounds {
		for _, t := range chosen {
			figures, err := runTrial(ctx, o, t)
			if errors.Is(err, errors.ErrUnsupported) {
				fmt.Fprintf(os.Stderr, "round %d  %-24s skipped: %v\n", round+1, t.Name, err)
				continue
			}
			if err != nil {
				return fmt.Errorf("%s: %w", t.Name, err)
			}
			fmt.Fprintf(os.Stderr, "round %d  %-24s %v\n", round+1, t.Name, figures)
			measured.add(t.Name, figures)
		}
		slices.Reverse(chosen) // so that a drifting machine favours nobody
	}
	return report(os.Stdout, o, measured)
}
