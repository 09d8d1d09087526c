// Package natsd runs the real nats-server as a child process, on loopback, for
// tests and demos. Nothing that is shipped may import it.
package natsd

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
)

const patience = time.Minute

// Settings are keys of nats-server's configuration file, and their values.
type Settings map[string]any

// Taken at start-up, since tests change HOME and with it Go's caches.
var environment = append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off")

// binary builds the release that tools/nats-server/go.mod names, unless it is up to date.
var binary = sync.OnceValues(func() (string, error) {
	path := filepath.Join(testkit.Root(), "bin", "test", "nats-server")
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", path, "github.com/nats-io/nats-server/v2")
	build.Dir, build.Env = filepath.Join(testkit.Root(), "tools", "nats-server"), environment
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build nats-server: %w: %s", err, output)
	}
	return path, nil
})

// Command writes settings to file, and returns the command that runs a server with them.
func Command(file string, settings Settings) (*exec.Cmd, error) {
	if err := settings.write(file, ""); err != nil {
		return nil, err
	}
	return commandFor(file)
}

func commandFor(file string) (*exec.Cmd, error) {
	path, err := binary()
	if err != nil {
		return nil, err
	}
	return exec.Command(path, "--config", file), nil
}

// write follows the settings with more, which is in the file's own syntax.
func (s Settings) write(file, more string) error {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // NATS reads JSON values, but not \u escapes
	for key, value := range s {
		text.WriteString(key + ": ")
		if err := encoder.Encode(value); err != nil {
			return err
		}
	}
	text.WriteString(more + "\n")
	return os.WriteFile(file, text.Bytes(), 0o600)
}

// Config configures a server.
type Config struct {
	// Dir is where JetStream keeps its files. Without it there is no JetStream.
	Dir string
	// Port is a free one when it is 0.
	Port int
	// Monitor opens the port that [Server.Usage] needs. It takes no login.
	Monitor bool
	// Settings add to those that the fields above stand for, or replace them.
	Settings Settings
	// Text is further settings, in the syntax of the configuration file.
	Text string
}

// Server is a server that can be stopped and started again at the same address.
// Stop, Restart and Reload must not run at the same time.
type Server struct {
	address, monitor string
	storeDir, text   string
	settings         Settings

	// These belong to the current run.
	folder  string // holds the configuration file
	process *os.Process
	log     *testkit.Transcript
	ended   chan struct{}
}

// Start returns once the server takes connections.
func Start(config Config) (s *Server, err error) {
	s = &Server{address: fmt.Sprint("127.0.0.1:", config.Port), storeDir: config.Dir, text: config.Text, settings: Settings{}}
	if config.Port == 0 {
		if s.address, err = freeAddress(); err != nil {
			return nil, err
		}
	}
	s.settings["listen"] = s.address
	if config.Monitor {
		if s.monitor, err = freeAddress(); err != nil {
			return nil, err
		}
		s.settings["http"] = s.monitor
	}
	if config.Dir != "" {
		s.settings["jetstream"] = Settings{"store_dir": config.Dir}
	}
	maps.Copy(s.settings, config.Settings)
	return s, s.Restart()
}

func freeAddress() (string, error) {
	address, err := freeport.Reserve()
	return address.String(), err
}

func (s *Server) file() string { return filepath.Join(s.folder, "nats.conf") }

// Restart starts a server that is stopped.
func (s *Server) Restart() (err error) {
	if s.folder, err = os.MkdirTemp("", "natsd"); err != nil {
		return err
	}
	if err = s.run(); err != nil {
		s.Stop()
	}
	return err
}

func (s *Server) run() error {
	if err := s.settings.write(s.file(), s.text); err != nil {
		return err
	}
	command, err := commandFor(s.file())
	if err != nil {
		return err
	}
	log, ended := &testkit.Transcript{}, make(chan struct{})
	command.Stderr, command.SysProcAttr = log, childAttributes()
	if err := command.Start(); err != nil {
		return err
	}
	s.process, s.log, s.ended = command.Process, log, ended
	go func() {
		defer close(ended)
		_ = command.Wait() // its log says why it ended
	}()
	return s.await("start", func() bool { return strings.Contains(log.String(), "Server is ready") })
}

func (s *Server) await(what string, done func() bool) error {
	deadline := time.After(patience)
	for !done() {
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-s.ended:
		case <-deadline:
		}
		return fmt.Errorf("nats-server on %s did not %s:\n%s", s.address, what, s.log)
	}
	return nil
}

// Reload changes settings of the running server, and returns once they apply.
func (s *Server) Reload(changes Settings) error {
	maps.Copy(s.settings, changes)
	if err := s.settings.write(s.file(), s.text); err != nil {
		return err
	}
	reloads := func() int { return strings.Count(s.log.String(), "Reloaded server configuration") }
	before := reloads()
	if err := s.process.Signal(syscall.SIGHUP); err != nil {
		return err
	}
	return s.await("reload", func() bool { return reloads() > before })
}

// Stop returns when the server has gone. It may be called again.
func (s *Server) Stop() {
	if s.process != nil {
		if s.process.Signal(os.Interrupt) != nil { // Windows cannot interrupt
			_ = s.process.Kill()
		}
		<-s.ended
	}
	_ = os.RemoveAll(s.folder)
}

// Address is HOST:PORT.
func (s *Server) Address() string { return s.address }

// StoreDir is [Config.Dir].
func (s *Server) StoreDir() string { return s.storeDir }

// URL is for --cluster.
func (s *Server) URL() string { return "nats://" + s.address }

// ask decodes a monitoring page, such as /varz. It needs [Config.Monitor].
func (s *Server) ask(page string, answer any) error {
	direct := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}
	response, err := direct.Get("http://" + s.monitor + page)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return json.NewDecoder(response.Body).Decode(answer)
}

// Usage is what a server has received since it started, and its resident memory.
type Usage struct {
	Messages int64 `json:"in_msgs"`
	Bytes    int64 `json:"in_bytes"`
	Memory   int64 `json:"mem"`
}

// Usage needs [Config.Monitor].
func (s *Server) Usage() (usage Usage, err error) {
	err = s.ask("/varz", &usage)
	return usage, err
}
