//go:build unix

package archive_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// disk puts every tree at "out" in its root, and never has descriptors to spare.
type disk struct {
	root     *os.Root
	batches  []int
	failures []string
}

func newDisk(t testing.TB) *disk {
	t.Helper()
	root, err := os.OpenRoot(t.TempDir())
	testkit.Must(t, err)
	t.Cleanup(func() { _ = root.Close() })
	return &disk{root: root}
}

func (d *disk) Locate(string) (archive.Root, string, error)  { return d.root, "out", nil }
func (*disk) Check(string, api.EntryType, fs.FileInfo) error { return nil }
func (*disk) Lock(string) (func(), error)                    { return func() {}, nil }
func (*disk) Reserve(int) error                              { return errors.New("no descriptors") }

func (d *disk) Placed(files int) error {
	d.batches = append(d.batches, files)
	return nil
}

func (d *disk) Failed(at archive.Position, err error) error {
	if archive.IsFatal(err) {
		return err
	}
	d.failures = append(d.failures, at.Name+" "+string(callproto.CodeOf(err)))
	return nil
}

// unpack feeds the stream in items of a few bytes, and ends it with end.
func (d *disk) unpack(stream []byte, end error) error {
	unpacker := archive.NewUnpacker(d, api.Keep{})
	err := archive.Decode(func() ([]byte, error) {
		if len(stream) == 0 {
			return nil, end
		}
		item := stream[:min(7, len(stream))]
		stream = stream[len(item):]
		return item, nil
	}, unpacker)
	return errors.Join(err, unpacker.Close())
}

func (d *disk) files(t testing.TB) (found []string) {
	t.Helper()
	testkit.Must(t, fs.WalkDir(d.root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			content, err := d.root.ReadFile(name)
			found = append(found, name+"="+string(content))
			return err
		}
		return err
	}))
	return found
}

func holding(text string) archive.Content {
	return func(take func([]byte) error) (string, error) {
		return fmt.Sprintf("%x", sha256.Sum256([]byte(text))), take([]byte(text))
	}
}

// encode returns the stream of a folder that add fills.
func encode(t testing.TB, add func(file func(name string, content archive.Content), sink archive.Sink)) []byte {
	t.Helper()
	var stream []byte
	encoder := archive.NewEncoder(func(item []byte) error {
		stream = append(stream, item...)
		return nil
	})
	testkit.Must(t, encoder.Begin(".", 0))
	testkit.Must(t, encoder.Add(api.Entry{Path: ".", Type: api.TypeDirectory, Mode: "755"}, nil))
	add(func(name string, content archive.Content) {
		testkit.Must(t, encoder.Add(api.Entry{Path: name, Type: api.TypeFile, Mode: "644"}, content))
	}, encoder)
	testkit.Must(t, encoder.Flush())
	return stream
}

func TestACutLeavesOnlyWholeFiles(t *testing.T) {
	stream := encode(t, func(file func(string, archive.Content), _ archive.Sink) {
		file("a", holding("first"))
		file("b", holding("second"))
	})
	cut := errors.New("cut")
	for _, at := range []struct {
		length int
		want   []string
	}{
		{bytes.Index(stream, []byte("first")) + 2, nil},
		{bytes.Index(stream, []byte("first")) + 5, nil},
		{bytes.Index(stream, []byte("second")), []string{"out/a=first"}},
		{len(stream) - 1, []string{"out/a=first"}},
	} {
		for _, end := range []error{cut, io.EOF} {
			d := newDisk(t)
			if err := d.unpack(stream[:at.length], end); err == nil || !slices.Equal(d.files(t), at.want) {
				t.Errorf("after %d bytes and %v: got %q and %v, want %q and an error", at.length, end, d.files(t), err, at.want)
			}
		}
	}
	if err := newDisk(t).unpack(stream, cut); !errors.Is(err, cut) {
		t.Errorf("a cut between two entries gives %v", err)
	}
}

func awkward(t testing.TB) []byte {
	t.Helper()
	return encode(t, func(file func(string, archive.Content), sink archive.Sink) {
		file("wrong", func(take func([]byte) error) (string, error) { return "00", take([]byte("x")) })
		file("unreadable", func(take func([]byte) error) (string, error) {
			return "", errors.Join(take([]byte("half")), errors.New("bad sector"))
		})
		file("../up", holding("x"))
		file("/absolute", holding("x"))
		testkit.Must(t, sink.Add(api.Entry{Path: "link", Type: api.TypeSymlink, Mode: "777", Target: ".."}, nil))
		file("link/through", holding("x"))
		testkit.Must(t, sink.Add(api.Entry{Path: "link", Type: api.TypeDirectory, Mode: "777"}, nil))
		file("link/again", holding("x"))
		file("good", holding("kept"))
	})
}

func TestABadEntryCostsOnlyItself(t *testing.T) {
	d := newDisk(t)
	testkit.Must(t, d.unpack(awkward(t), io.EOF))
	want := []string{
		"wrong CHECKSUM_MISMATCH", "unreadable IO_ERROR", "../up OUTSIDE_ROOT", "/absolute OUTSIDE_ROOT",
		"link/through OUTSIDE_ROOT", "link ALREADY_EXISTS",
	}
	if !slices.Equal(d.failures, want) || !slices.Equal(d.files(t), []string{"out/good=kept"}) {
		t.Errorf("got the failures %q and the files %q", d.failures, d.files(t))
	}
}

func FuzzNothingIsMadeOutsideTheTree(f *testing.F) {
	f.Add(awkward(f))
	f.Fuzz(func(t *testing.T, stream []byte) {
		d := newDisk(t)
		_ = d.unpack(stream, io.EOF)
		entries, err := fs.ReadDir(d.root.FS(), ".")
		testkit.Must(t, err)
		for _, entry := range entries {
			if entry.Name() != "out" {
				t.Errorf("%s was made", entry.Name())
			}
		}
	})
}

func TestFilesShareAFlushWithinTheirDescriptors(t *testing.T) {
	const count = 60
	d := newDisk(t)
	testkit.Must(t, d.unpack(encode(t, func(file func(string, archive.Content), _ archive.Sink) {
		for i := range count {
			file(fmt.Sprint(i), holding("x"))
		}
	}), io.EOF))
	if len(d.files(t)) != count || len(d.batches) > count/4 || slices.Max(d.batches) > archive.LeastDescriptors {
		t.Errorf("got %d files, in batches of %v", len(d.files(t)), d.batches)
	}
}

func TestAFileMayGrowWhileItIsReadButNotChange(t *testing.T) {
	for _, change := range []struct{ to, want string }{
		{"one two three", "one two"}, {"ONE two three", "FILE_CHANGED"}, {"one t", "FILE_CHANGED"},
	} {
		name := filepath.Join(t.TempDir(), "log")
		testkit.Must(t, os.WriteFile(name, []byte("one two"), 0o600))
		file, err := os.Open(name)
		testkit.Must(t, err)
		info, err := file.Stat()
		testkit.Must(t, err)
		var read strings.Builder
		_, err = archive.ReadFile(t.Context(), file, info, make([]byte, 4), func(chunk []byte) error {
			read.Write(chunk)
			return os.WriteFile(name, []byte(change.to), 0o600)
		})
		testkit.Must(t, file.Close())
		got := read.String()
		if err != nil {
			got = string(callproto.CodeOf(err))
		}
		if got != change.want {
			t.Errorf("changed to %q: got %q, want %q", change.to, got, change.want)
		}
	}
}
