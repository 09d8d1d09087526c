package state

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/publiccert"
	"github.com/alknet-go/alknet/transport"
)

// Config is head.toml, checked, with its paths resolved against the folder.
// What the file leaves out is zero.
type Config struct {
	Listen, Address       string
	TLSCert, TLSKey, Unix string
	BehindProxy           bool
	Origins, KnownAs      []string
	NoReplayableTokens    bool
	Grace                 time.Duration
	Limits                callproto.Limits
	Children              []Child
	ACME                  publiccert.Config
	Operate
}

// Child is a command that the head runs as a node.
type Child struct {
	Node    string
	Command []string
	Dir     string
	// OwnDir says that Dir is the default, which the head creates.
	OwnDir bool
	Env    []string
	// Identity is what the command may do as a caller.
	Identity acl.Identity
}

type configFile struct {
	Version            int                  `toml:"version"`
	Listen             string               `toml:"listen"`
	Address            string               `toml:"addr"`
	TLSCert            string               `toml:"tls_cert"`
	TLSKey             string               `toml:"tls_key"`
	Unix               string               `toml:"unix"`
	BehindProxy        bool                 `toml:"behind_proxy"`
	Origins            []string             `toml:"origins"`
	KnownAs            []string             `toml:"known_as"`
	NoReplayableTokens bool                 `toml:"no_replayable_tokens"`
	Grace              string               `toml:"grace"`
	Limits             map[string]any       `toml:"limits"`
	Nodes              map[string]childFile `toml:"nodes"`
	Operate
	publiccert.Config
}

type childFile struct {
	Command []string          `toml:"command"`
	Dir     string            `toml:"dir"`
	Env     map[string]string `toml:"env"`
	Rules
}

// Config reads head.toml. A folder without one has the zero Config.
func (d Dir) Config() (Config, error) {
	path := d.ConfigPath()
	data, err := readFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return Config{}, nil
	}
	if err != nil {
		return Config{}, err
	}
	var file configFile
	if err := decodeVersioned(path, data, &file); err != nil {
		return Config{}, err
	}
	config, err := file.settings(d)
	if err != nil {
		return Config{}, locate(path, data, err)
	}
	if config.Limits, err = parseLimits(file.Limits); err != nil {
		return Config{}, locate(path, data, err, "limits")
	}
	for _, name := range slices.Sorted(maps.Keys(file.Nodes)) {
		child, err := file.Nodes[name].child(d, name)
		if err != nil {
			return Config{}, locate(path, data, err, "nodes", name)
		}
		config.Children = append(config.Children, child)
	}
	return config, nil
}

func (f configFile) settings(d Dir) (config Config, err error) {
	config = Config{
		Listen: strings.TrimSpace(f.Listen), Address: strings.TrimSpace(f.Address),
		TLSCert: d.resolve(f.TLSCert), TLSKey: d.resolve(f.TLSKey), Unix: d.resolve(f.Unix),
		BehindProxy: f.BehindProxy, NoReplayableTokens: f.NoReplayableTokens, Operate: f.cleaned(d), ACME: f.Config,
	}
	if key, err := config.Check(); err != nil {
		return Config{}, &valueError{key: key, err: err}
	}
	for key, address := range map[string]string{"listen": config.Listen, "addr": config.Address} {
		if err := CheckAddress(address); address != "" && err != nil {
			return Config{}, &valueError{key: key, err: err}
		}
	}
	if config.TLSCert != "" && config.TLSKey == "" {
		return Config{}, &valueError{key: "tls_cert", err: errors.New("it needs tls_key beside it")}
	}
	if config.TLSKey != "" && config.TLSCert == "" {
		return Config{}, &valueError{key: "tls_key", err: errors.New("it needs tls_cert beside it")}
	}
	if _, key, err := config.ACME.Settle(); err != nil {
		return Config{}, &valueError{key: key, err: err}
	}
	if len(config.ACME.Domains) > 0 && config.TLSCert != "" {
		return Config{}, &valueError{key: "acme", err: errors.New("it takes the place of tls_cert and tls_key: leave out one or the other")}
	}
	if f.Grace != "" {
		if config.Grace, err = parseDuration(f.Grace); err != nil {
			return Config{}, &valueError{key: "grace", err: err}
		}
	}
	if config.KnownAs, err = clean("known_as", f.KnownAs, CheckKnownAs); err != nil {
		return Config{}, err
	}
	config.Origins, err = clean("origins", f.Origins, checkOrigin)
	return config, err
}

// CheckKnownAs fails unless address may be an entry of known_as.
func CheckKnownAs(address string) error {
	return transport.ServerConfig{KnownAs: []string{address}}.Check()
}

func (d Dir) resolve(path string) string {
	if path = strings.TrimSpace(path); path == "" || filepath.IsAbs(path) {
		return path
	}
	return d.path(path)
}

func (f childFile) child(d Dir, name string) (Child, error) {
	if !callproto.ValidNode(name) || name == "head" {
		return Child{}, fmt.Errorf("%.80q cannot be a node's name: use 1 to 64 letters, digits, _ or -, and not \"head\"", name)
	}
	if len(f.Command) == 0 || strings.TrimSpace(f.Command[0]) == "" {
		return Child{}, fmt.Errorf(`node %s needs a command, such as command = ["alknet-worker", "--stdio"]`, name)
	}
	// No identity file can have a colon in its name.
	identity, err := f.identity("child:"+name, []string{name})
	if err != nil {
		return Child{}, err
	}
	child := Child{Node: name, Command: f.Command, Dir: d.resolve(f.Dir), Identity: identity}
	child.Command[0] = strings.TrimSpace(child.Command[0])
	if child.Dir == "" {
		// A worker serves its working folder, which must not hold the host key.
		child.Dir, child.OwnDir = filepath.Join(d.path("nodes"), name), true
	}
	for _, key := range slices.Sorted(maps.Keys(f.Env)) {
		child.Env = append(child.Env, key+"="+f.Env[key])
	}
	return child, nil
}

func checkOrigin(origin string) error {
	return transport.ServerConfig{Origins: []string{origin}}.Check()
}
