package workercli

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/alknet-go/alknet/worker"
)

type sandboxOptions struct {
	on                            bool
	read, write, hosts, variables []string
}

func (o *sandboxOptions) addFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.on, "sandbox", false, "run every command in a sandbox that has only the root and system folders, and no network (needs bubblewrap)")
	flags.StringArrayVar(&o.read, "allow-read", nil, "let the sandbox read the file or folder `PATH` (repeatable)")
	flags.StringArrayVar(&o.write, "allow-write", nil, "let the sandbox change the file or folder `PATH` (repeatable)")
	flags.StringArrayVar(&o.hosts, "allow-host", nil, "let the sandbox reach hosts that match `GLOB[:PORT]` by HTTP and HTTPS (repeatable)")
	flags.StringArrayVar(&o.variables, "allow-env", nil, "give the sandbox the variable `NAME[=VALUE]` (repeatable)")
}

// check refuses flags that would let their user believe in a sandbox that is not there.
func (o *sandboxOptions) check(flags *pflag.FlagSet) error {
	for _, name := range []string{"allow-read", "allow-write", "allow-host", "allow-env"} {
		if flags.Changed(name) && !o.on {
			return fmt.Errorf("--%s is about the sandbox: add --sandbox, without which commands can reach everything", name)
		}
	}
	return nil
}

// config returns nil for no sandbox. environment is the worker's, without its credential.
func (o *sandboxOptions) config(environment []string, logger *slog.Logger) (*worker.Sandbox, error) {
	if !o.on {
		return nil, nil
	}
	config := &worker.Sandbox{Read: o.read, Write: o.write, Hosts: o.hosts, Logger: logger}
	for _, given := range o.variables {
		name, _, hasValue := strings.Cut(given, "=")
		_, isSet := os.LookupEnv(name)
		own := slices.IndexFunc(environment, func(variable string) bool { return strings.HasPrefix(variable, name+"=") })
		switch {
		case name == "":
			return nil, fmt.Errorf("--allow-env %.80q: write NAME, or NAME=VALUE", given)
		case hasValue:
			config.Variables = append(config.Variables, given)
		case own >= 0:
			config.Variables = append(config.Variables, environment[own])
		case isSet:
			return nil, fmt.Errorf("--allow-env %.80q could let a command log in as the worker: leave it out", name)
		default:
			return nil, fmt.Errorf("--allow-env %.80q: there is no such variable: set it, or write NAME=VALUE", name)
		}
	}
	return config, nil
}
