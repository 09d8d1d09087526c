package workercli

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/spf13/pflag"

	"github.com/alknet-go/alknet/internal/textfile"
	"github.com/alknet-go/alknet/worker"
)

type recordOptions struct {
	dir, limitText string
	limit          int // what check makes of the text
}

func (o *recordOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.dir, "record", "", "keep the output of every terminal in the folder `DIR`, for asciinema play")
	flags.StringVar(&o.limitText, "record-limit", "1GiB", "delete old recordings once they take more than `SIZE`")
}

func (o *recordOptions) check(flags *pflag.FlagSet) (err error) {
	if flags.Changed("record-limit") && !flags.Changed("record") {
		return errors.New("--record-limit does nothing by itself: give --record DIR too")
	}
	if o.limit, err = textfile.ParseAmount(o.limitText); err != nil {
		return fmt.Errorf("--record-limit: %w", err)
	}
	return nil
}

func (o *recordOptions) config(logger *slog.Logger) *worker.Recording {
	if o.dir == "" {
		return nil
	}
	return &worker.Recording{Dir: o.dir, Limit: int64(o.limit), Logger: logger}
}
