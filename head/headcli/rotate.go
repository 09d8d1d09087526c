package headcli

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/head/internal/state"
)

type rotateFlags struct {
	address, overlap string
	keyFiles         []string
}

func (a *app) rotateCommand() *cobra.Command {
	var f rotateFlags
	command := &cobra.Command{
		Use:   "rotate NAME",
		Short: "Give an identity a new credential, and print its new join URL",
		Long: `Give an identity a new credential, and print its new join URL. The rules and the
comments in its file stay. The old credential ends at once, or after --overlap.`,
		Example: `  alknet-head rotate ci                  # the old URL has leaked
  alknet-head rotate ci --overlap 1h     # both work for an hour
  alknet-head rotate alice --key new.pub`,
		Args: exactly("NAME"),
		RunE: func(_ *cobra.Command, args []string) error { return a.rotate(args[0], f) },
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.overlap, "overlap", "", "let the old credential work for a `TIME` such as 1h or 7d")
	flags.StringArrayVar(&f.keyFiles, "key", nil, "replace its SSH keys too, by those in `FILE.pub`")
	addAddressFlag(flags, &f.address)
	return command
}

func (a *app) rotate(name string, f rotateFlags) error {
	rotation, err := f.rotation()
	if err != nil {
		return usageError{err}
	}
	if err := a.dir.Require(); err != nil {
		return err
	}
	if !a.dir.HasHostKey() {
		return fmt.Errorf("%s has no host key, so no URL can be made for it: check --state", a.dir)
	}
	address, err := a.joinAddress(f.address)
	if err != nil {
		return err
	}
	hostKey, err := a.dir.Init()
	if err != nil {
		return err
	}
	before, err := a.dir.Read(name)
	if err != nil {
		return err
	}
	apiKey, err := a.dir.Rotate(name, rotation)
	if err != nil {
		return err
	}
	if err := a.confirmShared(name); err != nil {
		return err
	}
	if err := a.print("%s", joinURL(apiKey, address, hostKey)); err != nil {
		return errors.Join(fmt.Errorf("print the URL: %w", err), fmt.Errorf("the new credential is lost: rotate %s again", name))
	}
	a.noteRotation(before, rotation)
	return nil
}

func (f rotateFlags) rotation() (rotation state.Rotation, err error) {
	if f.overlap != "" {
		if rotation.Until, err = parseExpiry("--overlap", f.overlap, time.Now()); err != nil {
			return rotation, err
		}
	}
	rotation.Keys, err = readKeyFiles(f.keyFiles)
	return rotation, err
}

func (a *app) noteRotation(before state.Record, rotation state.Rotation) {
	switch {
	case !rotation.Until.IsZero():
		a.note("The old credential of %s works until %s. Rotating again with no --overlap ends it sooner.", before.Name, rotation.Until.UTC().Format(time.RFC3339))
	case before.Enrollment != nil:
		a.note("The old URL of %s enrols nobody from now on. The workers that it has enrolled stay.", before.Name)
	default:
		a.note("The old credential of %s has ended. A running head closes its connections within 2 s.", before.Name)
	}
	if len(before.Keys) > 0 && len(rotation.Keys) == 0 {
		a.note("Its SSH keys still work. --key FILE.pub replaces them.")
	}
}

// confirmShared waits until the other heads can have a change that gave name a new
// credential. It fails if a rival change has made that credential useless.
func (a *app) confirmShared(name string) error {
	if err := a.dir.AwaitShared(name); err != nil {
		a.note("Warning: %v.", err)
	}
	if _, err := a.dir.Read(name); err != nil {
		return fmt.Errorf("%s was changed elsewhere at the same time: %w", name, err)
	}
	return nil
}
