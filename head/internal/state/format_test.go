package state_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/state"
)

// v1 holds files of the first format. Every later release must read them, so
// they are never written anew.
const v1 state.Dir = "testdata/v1"

func TestVersion1Identity(t *testing.T) {
	want := acl.Identity{
		ID: "alice", Scopes: []string{"fs:read"}, Resources: map[string][]string{"project:abc": {"read", "write"}},
		Allow: []string{"/dev1/*"}, Deny: []string{"/*/bash/*"}, Nodes: []string{"alice-*"},
		Publish: []string{"build.*"}, Subscribe: []string{"*"}, Expires: time.Date(2200, 1, 31, 0, 0, 0, 0, time.UTC),
	}
	text := string(must(os.ReadFile("testdata/v1/identities/alice.toml")))
	for form, saved := range map[string]string{
		"as written":    text,
		"BOM and CRLF":  "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16":        must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)),
		"stray spaces":  strings.NewReplacer("['", "[ ' ", "']", " ' ]", "\n", " \t\n ").Replace(text),
		"no version":    strings.Replace(text, "version = 1", "", 1),
		"a bare date":   strings.Replace(text, "T00:00:00Z", "", 1),
		"a quoted date": strings.Replace(text, "2200-01-31T00:00:00Z", "'2200-01-31'", 1),
	} {
		dir := newDir(t)
		write(t, dir, "identities/alice.toml", saved)
		store := dir.Load()
		login, err := auth.LoginToken(store, key)
		if err != nil {
			t.Fatalf("%s: %v: %v", form, err, store.Faults())
		}
		keys := store.Records()[0].Keys
		if got := login.Policy.Identity(); !reflect.DeepEqual(got, want) || keys[0].Authority || fmt.Sprint(keys[1].Principals) != "[alice ops]" {
			t.Errorf("%s: got %+v with %+v", form, got, keys)
		}
	}
}

func TestVersion1Config(t *testing.T) {
	in := func(name string) string { return filepath.Join(string(v1), name) }
	want := state.Config{
		Listen: ":7420", Address: "head.example.com:7420", TLSCert: in("fullchain.pem"), TLSKey: in("privkey.pem"), Unix: in("head.sock"),
		BehindProxy: true, Origins: []string{"https://app.example.com"}, Grace: time.Minute,
		Operate: state.Operate{LogFormat: "json", LogLevel: "warn", Audit: in("audit.log"), Pprof: "127.0.0.1:6060", NoMetrics: true},
		Limits:  callproto.Limits{MaxFrame: 8 << 20, MaxCalls: 100, CallTimeout: 45 * time.Second},
		Children: []state.Child{{
			Node: "build", Command: []string{"ssh", "build", "alknet-worker", "--stdio"}, Dir: in("nodes/build"), OwnDir: true, Env: []string{"LANG=C"},
			Identity: acl.Identity{
				ID: "child:build", Allow: []string{"/dev1/fs/*"}, Scopes: []string{"fs:read"}, Nodes: []string{"build"}, Resources: map[string][]string{},
			},
		}},
	}
	if got := must(v1.Config()); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if got := must(v1.LastAddress()); got != "127.0.0.1:7431" {
		t.Errorf("last address %q", got)
	}
}

func TestVersion1HostKey(t *testing.T) {
	dir := newDir(t)
	write(t, dir, "host_key", string(must(os.ReadFile("testdata/v1/host_key"))))
	// As ssh-keygen -l prints it.
	if got := ssh.FingerprintSHA256(must(ssh.NewPublicKey(must(dir.Init()).Public()))); got != "SHA256:t0YAw5Amyu6LE6WMPA3AOQ8wLePSZ0bm54d45BXWgrQ" {
		t.Errorf("fingerprint %s", got)
	}
}

func TestTheManualsTableOfLimitsAndItsExamples(t *testing.T) {
	manual := string(must(os.ReadFile("../../../docs/head.md")))
	dir, limits := newDir(t), "[limits]\n"
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z_]+)` \\| `(\\w+)` \\|").FindAllStringSubmatch(manual, -1) {
		limits += fmt.Sprintf("%s = %q\n", row[1], row[2])
	}
	write(t, dir, "head.toml", limits)
	if got, want := must(dir.Config()).Limits, (callproto.Limits{}).WithDefaults(); got != want {
		t.Errorf("the table says %+v\nthe defaults are %+v", got, want)
	}
	for _, example := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(manual, -1) {
		name := "head.toml"
		if strings.Contains(example[1], "api_key_hashes") {
			name = "identities/alice.toml"
		}
		write(t, dir, name, example[1])
		if faults := dir.Check(); len(faults) > 0 {
			t.Errorf("%s: %v", example[1], faults)
		}
	}
}

func TestEveryLimitIsSettable(t *testing.T) {
	dir, text := newDir(t), "[limits]\n"
	var want callproto.Limits
	for field, value := range reflect.ValueOf(&want).Elem().Fields() {
		name := strings.ToLower(regexp.MustCompile(`\B[A-Z]`).ReplaceAllString(field.Name, "_$0"))
		value.SetInt(int64(1_000_000_000 + field.Index[0]))
		text += fmt.Sprintf("%s = '%v'\n", name, value.Interface())
	}
	write(t, dir, "head.toml", text)
	if got := must(dir.Config()).Limits; got != want {
		t.Errorf("got %+v from\n%s", got, text)
	}
}

func TestAnIdentitysOwnLimits(t *testing.T) {
	dir, want := newDir(t), acl.Limits{Connections: 2, Calls: 3000, Bytes: 64 << 20, Operations: 4, Subscriptions: 5, Rate: 0.5}
	write(t, dir, "identities/typed.toml",
		wide+"[limits]\nconnections = 2\ncalls = 3_000\nbytes = '64 MiB'\noperations = '4'\nsubscriptions = 5\nrate = 0.5")
	must(dir.Invite(state.Invitation{Identity: acl.Identity{ID: "invited", Limits: want}}))
	for _, name := range []string{"typed", "invited"} {
		if record, _ := dir.Load().Record(name); record.Policy.Identity().Limits != want {
			t.Errorf("%s: got %+v: %v", name, record.Policy.Identity().Limits, record.Fault)
		}
	}
}

func TestFaultsNameFileLineAndCause(t *testing.T) {
	const identity, config = "identities/a.toml", "head.toml"
	for _, row := range [][3]string{
		{identity, wide + "Deny = ['/a/*']", `a.toml:3: unknown key "Deny"`},
		{identity, wide + "deny = [\n'/a/*',\n'/dev1/bash',\n]", "a.toml:5: deny: bad path glob"},
		{identity, wide + "deny = '/a/*'", "a.toml:3: deny must be a list"},
		{identity, wide + "deny = ['']", "a.toml:3: deny: an entry is empty"},
		{identity, wide + "[resources]\nproject = ['read']\ndeny = ['/*/bash/*']", "a.toml:5: resources"},
		{identity, wide + "[resources]\nDeny = ['*']", "a.toml:4: resources: \"Deny\" looks like a rule"},
		{identity, wide + "[resources]\ndenny = ['/*/bash/exec']", "a.toml:4: resources: \"denny\" looks like a rule"},
		{identity, wide + "scopes = ['fs:*']", "a.toml:3: scopes: scopes are not globs"},
		{identity, wide + "nodes = ['a,b']", "a.toml:3: nodes: \"a,b\" holds a comma"},
		{identity, wide + "expires = '01/02/2030'", "a.toml:3: expires: write a date"},
		{identity, wide + "expires = 0001-01-01T00:00:00Z", "a.toml:3: expires"},
		{identity, wide + "expires = 1900000000", "a.toml:3: expires"},
		{identity, wide + "[limits]\ncalls = 5\nbytes = '64MB'", "a.toml:5: limits.bytes: write a whole number above 0, or a size"},
		{identity, wide + "[limits]\ncalls = '1KiB'", "a.toml:4: limits.calls: write a whole number"},
		{identity, wide + "limits = { connections = 0 }", "a.toml:3: limits.connections: write a whole number above 0, or leave"},
		{identity, wide + "limits.rate = nan", "a.toml:3: limits.rate: write the calls in a second"},
		{identity, wide + "[limits]\nmax_calls = 5", "a.toml:4: limits.max_calls: unknown limit: the limits are bytes, calls"},
		{identity, wide + "[limits]\ndeny = ['/*/bash/*']", "a.toml:4: limits.deny: unknown limit: every key below"},
		{identity, wide + "limits = 5", "a.toml:3: limits must be a table"},
		{identity, "api_key_hashes = ['until noon sha256:00']", "a.toml:1: api_key_hashes: write \"until TIME"},
		{identity, wide + "enroll_id = 'a'", "an enrolment URL cannot log in as well"},
		{identity, "enroll_" + strings.TrimPrefix(credential, "api_") + "nodes = ['a*']", "enroll_id: an enrolment URL needs one"},
		{identity, "enroll_" + strings.TrimPrefix(credential, "api_") + "enroll_id = '../a'", "a.toml:2: enroll_id"},
		{identity, "enroll_" + strings.TrimPrefix(credential, "api_") + "enroll_id = 'a'\nenroll_uses = 0", "a.toml:3: enroll_uses: write"},
		{identity, wide + "receipt = '../../host_key'", "a.toml:3: receipt"},
		{config, "known_as = ['https://example.com']", "head.toml:1: known_as"},
		{identity, "novel = 1\nversion = 2", "a.toml:2: the format is version 2"},
		{identity, "api_key_hashes = ['alk_secret']", "a.toml:1: api_key_hashes: an entry must be"},
		{identity, "\nkeys = ['ssh-ed25519 AAAA']", "a.toml:2: keys: not an OpenSSH"},
		{identity, "allow = ['/*']", "a.toml: it has no api_key_hashes"},
		{config, "\nlisten = '7420'", `head.toml:2: listen: "7420" is not HOST:PORT`},
		{config, "tls_cert = 'a.pem'", "head.toml:1: tls_cert: it needs tls_key"},
		{config, "tls_cert = 'a.pem'\ntls_key = 'b.pem'", "a.pem"},
		{config, "origins = [\n'example.com',\n]", "head.toml:2: origins: \"example.com\" is not an origin"},
		{config, "grace = '10'", "head.toml:1: grace: write a time"},
		{config, "[limits]\nmax_frames = 1", "head.toml:2: max_frames: unknown limit"},
		{config, "[limits]\nmax_frame = '1MB'", "head.toml:2: max_frame: write"},
		{config, "[limits]\nmax_calls = 0", "head.toml:2: max_calls: write"},
		{config, "[limits]\ncall_timeout = 30", "head.toml:2: call_timeout: write a time"},
		{config, "[limits]\nping_interval = '1m'", "head.toml:1: ping_interval"},
		{config, "\n[nodes.head]\ncommand = ['x']", "head.toml:2: \"head\" cannot be"},
		{config, "[nodes.a]\ncommand = 'ssh host'", "head.toml:2: nodes.a.command must be a list"},
		{config, "[nodes.a]\ndir = 'x'", "head.toml:1: node a needs a command"},
		{config, "[nodes.a]\ncommand = ['x']\ndeny = ['/a']", "head.toml:3: deny: bad path glob"},
		{"host_key", "junk", "restore it from a backup"},
	} {
		dir := newDir(t)
		write(t, dir, row[0], row[1])
		if faults := dir.Check(); len(faults) != 1 || !strings.Contains(faults[0].Error(), row[2]) || strings.Contains(faults[0].Error(), "secret") {
			t.Errorf("%q: got %v, want %s", row[1], faults, row[2])
		}
	}
}

func TestRacingProcessesShareOneHostKey(t *testing.T) {
	dir := state.Dir(filepath.Join(t.TempDir(), "new", "state"))
	keys := make([]ed25519.PrivateKey, 8)
	var group sync.WaitGroup
	for i := range keys {
		group.Go(func() { keys[i] = must(dir.Init()) })
	}
	group.Wait()
	for _, key := range keys {
		if !key.Equal(keys[0]) {
			t.Fatal("two host keys")
		}
	}
	if faults := dir.Check(); len(faults) > 0 || must(os.Stat(string(dir))).Mode().Perm() != 0o700 {
		t.Errorf("a new folder is not private: %v", faults)
	}
	if err := os.Chmod(filepath.Join(string(dir), "host_key"), 0o644); err != nil || len(dir.Check()) != 1 {
		t.Errorf("a readable host key passes the check (%v)", err)
	}
}

func TestCheckFindsAnIdentityThatAnybodyCanEdit(t *testing.T) {
	dir := newDir(t)
	write(t, dir, "identities/a.toml", wide)
	if err := os.Chmod(filepath.Join(string(dir), "identities", "a.toml"), 0o666); err != nil {
		t.Fatal(err)
	}
	if faults := dir.Check(); len(faults) != 1 || !strings.Contains(faults[0].Error(), "a.toml: its mode 666") {
		t.Errorf("got %v", faults)
	}
}

func TestCheckReadsCertificatesAsServeDoes(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	certificate := must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private))
	dir := newDir(t)
	write(t, dir, "cert.pem", "\uFEFF"+string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	write(t, dir, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})))
	write(t, dir, "head.toml", "tls_cert = 'cert.pem'\ntls_key = 'key.pem'")
	if faults := dir.Check(); len(faults) > 0 {
		t.Errorf("got %v", faults)
	}
}
