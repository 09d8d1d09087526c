//go:build unix

package main

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/internal/testkit/relay"
)

// bus is the NATS cluster. Every connection to a server passes a relay, so that
// a server or a head can be cut off.
type bus struct {
	servers []*process
	links   []link
}

// link carries one process's connections to one server.
type link struct {
	*relay.Relay
	from, to string
}

type natsConfig struct {
	Name, Store     string
	Clients, Routes netip.AddrPort
	Peers           string
	// Advertise leads nowhere, or servers would find each other past the relays.
	Advertise string
}

func (f *fleet) planBus() error {
	configs := make([]natsConfig, clusterSize)
	for i := range configs {
		name := fmt.Sprint("nats", i+1)
		configs[i] = natsConfig{Name: name, Store: filepath.Join(f.folder, name)}
		for _, port := range []*netip.AddrPort{&configs[i].Clients, &configs[i].Routes} {
			var err error
			if *port, err = freeport.Reserve(); err != nil {
				return err
			}
		}
	}
	for _, to := range configs {
		for i, from := range configs {
			if _, err := f.bus.connect(headName(i), to.Name, to.Clients); err != nil {
				return err
			}
			if from.Name != to.Name {
				if _, err := f.bus.connect(from.Name, to.Name, to.Routes); err != nil {
					return err
				}
			}
		}
	}
	nowhere, err := f.bus.connect("", "", configs[0].Routes)
	if err != nil {
		return err
	}
	nowhere.Freeze()
	for _, config := range configs {
		config.Peers, config.Advertise = f.bus.urlsFrom(config.Name), nowhere.Addr()
		f.bus.servers = append(f.bus.servers, &process{name: config.Name, fleet: f, command: func(int) (*exec.Cmd, string, error) {
			command, err := natsd.Command(config.Store+".conf", config.settings())
			return command, "", err
		}})
	}
	return nil
}

func (b *bus) connect(from, to string, target netip.AddrPort) (*relay.Relay, error) {
	r, err := relay.New(target.String())
	if err == nil {
		b.links = append(b.links, link{r, from, to})
	}
	return r, err
}

func (b *bus) urlsFrom(name string) string {
	var urls []string
	for _, l := range b.links {
		if l.from == name {
			urls = append(urls, "nats://"+l.Addr())
		}
	}
	return strings.Join(urls, ",")
}

// eachLinkOf acts on the links from and to a process.
func (b *bus) eachLinkOf(name string, act func(*relay.Relay)) {
	for _, l := range b.links {
		if l.from == name || l.to == name {
			act(l.Relay)
		}
	}
}

func (c natsConfig) settings() natsd.Settings {
	return natsd.Settings{
		"server_name": c.Name, "listen": c.Clients.String(), "jetstream": natsd.Settings{"store_dir": c.Store},
		"cluster": natsd.Settings{
			"name": "soak", "listen": c.Routes.String(), "routes": strings.Split(c.Peers, ","), "advertise": c.Advertise, "no_advertise": true,
		},
	}
}
