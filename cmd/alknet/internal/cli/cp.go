package cli

import (
	"context"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/transfer"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

func (a *app) cpCommand() *cobra.Command {
	var options transfer.Options
	var quiet bool
	var selection fleetFlags
	command := &cobra.Command{
		Use:   "cp SOURCE... DESTINATION",
		Short: "Copy files and folders to and from nodes",
		Long: `Copy files and folders to, from and between nodes. NODE:PATH is a path below a node's root.
As with cp -r, a source goes inside a destination that is a folder; write FOLDER/. for its content.
A file replaces the old one only once its checksum is right.

With a glob for the destination's node, or --label, it copies to every match.
The exit code is 1 if any failed or was offline, and a summary names those.`,
		Example: `  alknet cp notes.txt dev1:
  alknet cp ./project dev1:src/
  alknet cp ./project dev1:src/ --exclude node_modules --skip-unchanged
  alknet cp dev1:src/project/. ./project
  alknet cp 'dev1:logs/*.txt' .
  alknet cp dev1:bin/app dev2:bin/app
  alknet cp app.conf 'web-*:etc/'`,
		Args:              takes(2, unlimited),
		ValidArgsFunction: a.completeLocation,
		RunE: func(_ *cobra.Command, arguments []string) error {
			locations, err := parseLocations(arguments)
			if err != nil {
				return err
			}
			if _, err := archive.NewFilter(options.Exclude); err != nil {
				return usagef("--exclude: %s", callproto.AsError(err).Message)
			}
			if selection.selectsMany(locations[len(locations)-1].Node) {
				return a.copyToFleet(selection, options, locations, quiet)
			}
			return a.connected(func(ctx context.Context, c *client.Client) error {
				return a.copy(ctx, &transfer.Copier{Client: c, Options: options}, locations, quiet)
			})
		},
	}
	command.Flags().BoolVarP(&options.Preserve, "preserve", "p", false, "keep times, and set the mode of what exists too")
	command.Flags().StringArrayVar(&options.Exclude, "exclude", nil, "leave out what a `GLOB` matches, as in .gitignore (repeatable)")
	command.Flags().BoolVar(&options.SkipUnchanged, "skip-unchanged", false, "leave files that have their source's size and time; keeps times")
	command.Flags().BoolVarP(&quiet, "quiet", "q", false, "show no progress")
	selection.addTo(command)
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
		if many, isGlob := transfer.ParseNodeGlob(argument); isGlob {
			if i == len(arguments)-1 {
				locations[i] = many
			} else if _, err := os.Lstat(argument); err != nil {
				return nil, usagef("%s: only the destination may have a glob for its node, so name one node to copy from", argument)
			}
		}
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
	bar := a.newProgressBar(copier.Progress, quiet)
	copier.Skipped = func(err error) { bar.interrupt(func() { a.printError(err) }) }
	last := len(locations) - 1
	err := copier.Copy(ctx, locations[:last], locations[last])
	done := copiedBy(copier)
	bar.finish(err == nil)
	if done.Files > 0 && !a.json {
		a.sayWhereItIs(locations[last], done.RealPath)
	}
	if err := explainCopy(ctx, copier, locations, err); err != nil || !a.json {
		return err
	}
	return a.stdout.printJSON(done, false)
}

// explainCopy takes the outcome of a copy, and returns nil only if nothing was left out.
func explainCopy(ctx context.Context, copier *transfer.Copier, locations []transfer.Location, err error) error {
	switch done := copier.Progress(); {
	case callproto.CodeOf(err) == callproto.CodeNotFound:
		return withHint(err, "The node serves no files, or is a worker with --read-only.")
	case err != nil:
		for _, location := range locations {
			err = explainMissingNode(ctx, copier.Client, location.Node, err)
		}
		return err
	case done.Skipped > 0:
		return fmt.Errorf("%s not copied; %s copied", plural(done.Skipped, "path"), plural(done.Files, "file"))
	}
	return nil
}

// copied is what cp prints with --json.
type copied struct {
	Node      string `json:"node,omitzero"` // one of many
	Bytes     int64  `json:"bytes"`
	Files     int64  `json:"files"`
	Unchanged int64  `json:"unchanged,omitzero"`
	RealPath  string `json:"realPath,omitzero"`
}

func copiedBy(copier *transfer.Copier) copied {
	done := copier.Progress()
	return copied{Bytes: done.Bytes, Files: done.Files, Unchanged: done.Unchanged, RealPath: copier.RealPath()}
}

// looksElsewhere reports whether a shell on the node would take a destination for another place.
func looksElsewhere(destination transfer.Location, realPath string) bool {
	return destination.Node != "" && path.IsAbs(destination.Path) && path.Clean(destination.Path) != realPath
}

// sayWhereItIs speaks up for a destination that looks absolute, since a shell on the
// node would look for it somewhere else. An older worker gives no realPath.
func (a *app) sayWhereItIs(destination transfer.Location, realPath string) {
	if !looksElsewhere(destination, realPath) {
		return
	}
	note := fmt.Sprintf("%s is a path within the worker's root, which a shell there starts in", destination)
	if realPath != "" {
		note = fmt.Sprintf("%s is %s there, since a node's paths start at its worker's root", destination, realPath)
	}
	_, _ = a.stderr.WriteString("alknet: " + display.Block(note) + "\n")
}

func plural(count int64, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
