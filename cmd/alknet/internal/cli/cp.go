package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/transfer"
)

func (a *app) cpCommand() *cobra.Command {
	var preserve, quiet bool
	command := &cobra.Command{
		Use:   "cp SOURCE... DESTINATION",
		Short: "Copy files and folders to and from nodes",
		Long: `Copy files and folders to, from and between nodes. NODE:PATH is a path below a node's root.
As with cp -r, a source goes inside a destination that is a folder; write FOLDER/. for its content.
A file replaces the old one only once its checksum is right.`,
		Example: `  alknet cp notes.txt dev1:
  alknet cp ./project dev1:src/
  alknet cp dev1:src/project/. ./project
  alknet cp 'dev1:logs/*.txt' .
  alknet cp dev1:bin/app dev2:bin/app`,
		Args:              takes(2, unlimited),
		ValidArgsFunction: a.completeLocation,
		RunE: func(_ *cobra.Command, arguments []string) error {
			locations, err := parseLocations(arguments)
			if err != nil {
				return err
			}
			return a.connected(func(ctx context.Context, c *client.Client) error {
				return a.copy(ctx, &transfer.Copier{Client: c, Preserve: preserve}, locations, quiet)
			})
		},
	}
	command.Flags().BoolVarP(&preserve, "preserve", "p", false, "keep files' times, and set the mode of those that exist too")
	command.Flags().BoolVarP(&quiet, "quiet", "q", false, "show no progress")
	command.Flags().BoolP("recursive", "r", true, "accepted out of habit: folders are always copied")
	command.Flags().Lookup("recursive").Hidden = true
	return command
}

func parseLocations(arguments []string) ([]transfer.Location, error) {
	if slices.Contains(arguments, "") || slices.Contains(arguments, "-") {
		return nil, usagef("a path is empty or -: name a file or folder, or use 'alknet exec NODE -- cat' for a stream")
	}
	locations := make([]transfer.Location, len(arguments))
	for i, argument := range arguments {
		locations[i] = transfer.ParseLocation(argument)
		// Otherwise it would make a folder called ~, which is perilous to remove.
		if first, _, _ := strings.Cut(locations[i].Path, "/"); first == "~" && locations[i].Node != "" {
			return nil, usagef("%s: a node's paths start at its worker's root, so leave the ~ out", locations[i])
		}
	}
	last := len(locations) - 1
	destination := locations[last]
	for _, source := range locations[:last] {
		if source.Node == "" && destination.Node == "" {
			return nil, usagef("%s and %s are both local: write NODE:PATH for a path on a node", source, destination)
		}
	}
	return locations, nil
}

func (a *app) copy(ctx context.Context, copier *transfer.Copier, locations []transfer.Location, quiet bool) error {
	bar := &progressBar{out: a.stderr, progress: copier.Progress}
	if a.stderr.terminal && !quiet && !a.json {
		bar.start()
	}
	copier.Skipped = func(err error) { bar.interrupt(func() { a.printError(err) }) }
	last := len(locations) - 1
	err := copier.Copy(ctx, locations[:last], locations[last])
	done := copier.Progress()
	bar.finish(err == nil)
	switch {
	case callproto.CodeOf(err) == callproto.CodeNotFound:
		return withHint(err, "The node serves no files, or is a worker with --read-only.")
	case err != nil:
		for _, location := range locations {
			err = explainMissingNode(ctx, copier.Client, location.Node, err)
		}
		return err
	case done.Skipped > 0:
		return fmt.Errorf("%s not copied; %s copied", plural(done.Skipped, "path"), plural(done.Files, "file"))
	case a.json:
		return a.stdout.printJSON(map[string]int64{"files": done.Files, "bytes": done.Bytes}, false)
	}
	return nil
}

func plural(count int64, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
