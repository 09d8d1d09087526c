package headcli

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/pflag"

	"github.com/alknet-go/alknet/head/internal/publiccert"
	"github.com/alknet-go/alknet/head/internal/state"
)

func acmeFlags(flags *pflag.FlagSet, given *publiccert.Config) {
	flags.StringSliceVar(&given.Domains, "acme", nil, "get and renew a public certificate for `DOMAIN`, agreeing to the CA's terms (repeatable)")
	flags.StringVar(&given.Directory, "acme-directory", publiccert.DefaultDirectory, "the `URL` of that CA's ACME directory")
	flags.StringVar(&given.Email, "acme-email", "", "an `ADDRESS` at which that CA can write to you")
	flags.StringVar(&given.HTTP, "acme-http", publiccert.DefaultHTTP, "answer the CA's HTTP challenge at `HOST:PORT`, if the domain's port 443 is not the head's")
}

// settleACME checks the settings once the flags have overridden them.
func settleACME(settings *state.Config, flags *pflag.FlagSet) error {
	// An unset shell variable must not choose the real CA, or no certificate at all.
	if flags.Changed("acme") && len(settings.ACME.Domains) == 0 {
		return errors.New("--acme is empty: give a name such as head.example.com")
	}
	if flags.Changed("acme-directory") && strings.TrimSpace(settings.ACME.Directory) == "" {
		return errors.New("--acme-directory is empty: give a URL, or leave it out")
	}
	if _, key, err := settings.ACME.Settle(); err != nil {
		return fmt.Errorf("--%s: %w", strings.ReplaceAll(key, "_", "-"), err)
	}
	if len(settings.ACME.Domains) == 0 {
		for _, name := range []string{"acme-directory", "acme-email", "acme-http"} {
			if flags.Changed(name) {
				return fmt.Errorf("--%s needs --acme DOMAIN", name)
			}
		}
		return nil
	}
	if settings.TLSCert != "" {
		return errors.New("--acme and --tls-cert exclude each other: leave one out, in head.toml too")
	}
	if settings.Listen == "" {
		// A public name is of no use on loopback. The port stays, so that URLs keep working.
		_, port, _ := net.SplitHostPort(state.DefaultAddress)
		settings.Listen = ":" + port
	}
	return nil
}
