package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/doctor"
	"github.com/alknet-go/alknet/transport"
)

// Filtered UDP shows only as silence, so this is how long doctor may take.
const defaultAttemptTimeout = 5 * time.Second

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Try every transport to the head, and say what is blocked and why",
		Long: `Log in and make a call over every transport, compare clocks, and say what is wrong.
--timeout bounds each attempt (default 5s). The exit code is 0 if the URL works as it is written.`,
		Example: "  alknet doctor\n  alknet doctor --head \"$URL\" --json",
		Args:    takes(0, 0),
		RunE:    func(*cobra.Command, []string) error { return a.doctor() },
	}
}

func (a *app) doctor() error {
	config, err := a.config()
	if err != nil {
		return err
	}
	urls, err := parseURLs(config.URL)
	if err != nil {
		return err
	}
	return a.interrupts.run(func(ctx context.Context) error {
		var verdict error
		for _, url := range urls {
			report := doctor.Examine(ctx, url, config, cmp.Or(a.timeout, defaultAttemptTimeout))
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := a.printReport(report); err != nil {
				return err
			}
			if !report.OK {
				verdict = exitCode(exitFailed)
			}
		}
		return verdict
	})
}

func (a *app) printReport(report doctor.Report) error {
	if a.json {
		return a.stdout.printJSON(report, false)
	}
	table := &display.Table{Header: []string{"CHECK", "RESULT", "DETAIL"}}
	for _, attempt := range report.Transports {
		if attempt.Error != nil {
			table.Add(attempt.Scheme, string(attempt.Error.Code), attempt.Error.Message)
		} else {
			table.Add(attempt.Scheme, "ok", fmt.Sprintf("connected in %.1f ms, a call in %.1f ms", attempt.ConnectMs, attempt.CallMs))
		}
	}
	if report.ClockSkew != nil {
		table.Add("clock", fmt.Sprintf("%+d s", *report.ClockSkew), "this machine's against the head's")
	}
	lines := []string{"Head " + display.Line(report.Head), table.Wrapped(a.stdout.columns())}
	if report.OK {
		lines = append(lines, "The URL works, as "+display.Line(report.Identity)+".")
	}
	if report.KnownHosts != "" {
		lines = append(lines, "For ssh NODE@HEAD, add this line to ~/.ssh/known_hosts:", report.KnownHosts)
	}
	for _, finding := range report.Findings {
		lines = append(lines, display.Wrap(display.Line(finding), a.stdout.columns())...)
	}
	return a.print(strings.Join(lines, "\n") + "\n")
}

func parseURLs(list string) ([]transport.URL, error) {
	var urls []transport.URL
	for text := range strings.SplitSeq(list, ",") {
		url, err := transport.ParseURL(text)
		if err != nil {
			return nil, asUsage(err)
		}
		urls = append(urls, url)
	}
	return urls, nil
}
