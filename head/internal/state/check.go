package state

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/alknet-go/alknet/transport"
)

// Check returns every fault in the folder's files. It changes nothing.
func (d Dir) Check() (faults []error) {
	if _, err := d.hostKey(); err != nil && !errors.Is(err, os.ErrNotExist) {
		faults = append(faults, err)
	}
	config, err := d.Config()
	if err != nil {
		faults = append(faults, err)
	}
	if config.TLSCert != "" {
		if err := (transport.ServerConfig{CertFile: config.TLSCert, KeyFile: config.TLSKey}).Check(); err != nil {
			faults = append(faults, fmt.Errorf("%s: tls_cert and tls_key: %w", d.ConfigPath(), err))
		}
	}
	if _, err := d.LastAddress(); err != nil {
		faults = append(faults, fmt.Errorf("%w; serve writes this file anew", err))
	}
	faults = append(faults, d.Exposed()...)
	return append(faults, d.Load().Faults()...)
}

// Exposed names what other users of the machine could read or change to their gain.
func (d Dir) Exposed() (faults []error) {
	if runtime.GOOS == "windows" {
		return nil // modes say nothing of its access lists
	}
	type rule struct {
		path       string
		forbidden  os.FileMode
		harm, mode string
	}
	rules := []rule{
		{string(d), 0o022, "replace its files", "700"},
		{d.identities(), 0o022, "add identities", "700"},
		{d.ConfigPath(), 0o002, "make the head run commands", "600"},
		{d.hostKeyPath(), 0o077, "pose as this head", "600"},
	}
	entries, _ := os.ReadDir(d.identities())
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".toml"); ok {
			rules = append(rules, rule{d.identityPath(name), 0o002, "give themselves access", "600"})
		}
	}
	for _, rule := range rules {
		if info, err := os.Stat(rule.path); err == nil && info.Mode()&rule.forbidden != 0 {
			faults = append(faults, fmt.Errorf("%s: its mode %03o lets other users %s: chmod it to %s",
				rule.path, info.Mode().Perm(), rule.harm, rule.mode))
		}
	}
	return faults
}
