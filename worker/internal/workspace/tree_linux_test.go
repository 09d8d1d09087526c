package workspace_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// Each name here could have been resolved, and found harmless, just before its link was planted.
func TestALinkPlantedAfterTheCheckLeadsToNoSecret(t *testing.T) {
	dir := t.TempDir()
	key := filepath.Join(dir, "vault", "key")
	testkit.Must(t, os.Mkdir(filepath.Dir(key), 0o700))
	for _, file := range []string{key, filepath.Join(dir, "plain")} {
		testkit.Must(t, os.WriteFile(file, []byte("text"), 0o600))
	}
	space, err := workspace.Open(dir, filepath.Dir(key))
	testkit.Must(t, err)
	defer space.Close()
	root, err := space.Root()
	testkit.Must(t, err)
	for name, target := range map[string]string{"folder": "vault", "file": "vault/key", "top": "."} {
		testkit.Must(t, os.Symlink(target, filepath.Join(dir, name)))
	}

	read := func(name string) error {
		_, _, err := root.OpenRegular(name)
		return err
	}
	second := func(_ any, err error) error { return err }
	walk := workspace.Walk{Visit: func(*workspace.Folder, workspace.Entry) error { return nil }}
	for action, err := range map[string]error{
		"read in the folder": read("folder/key"),
		"read":               read("file"),
		"describe":           second(root.Lstat("folder/key")),
		"open the folder":    second(root.OpenRoot("folder")),
		"walk":               root.Walk(t.Context(), "folder", walk),
		"empty":              second(root.OpenFile("file", os.O_WRONLY|os.O_TRUNC, 0)),
		"create":             second(root.OpenFile("folder/new", os.O_WRONLY|os.O_CREATE, 0o600)),
		"make a folder":      root.MkdirAll("folder/a/b", 0o700),
		"make a link":        root.Symlink("key", "folder/link"),
		"change the mode":    root.Chmod("file", 0o666),
		"change the time":    root.Chtimes("file", time.Now(), time.Now()),
		"give a second name": root.Link("folder/key", "copy"),
		"replace":            root.Rename("plain", "folder/key"),
		"remove":             root.Remove("folder/key"),
		"move the folder":    root.Rename("top/vault", "moved"),
		"remove the folder":  root.RemoveAll("top/vault"),
	} {
		if err == nil {
			t.Errorf("a link let a call %s", action)
		}
	}
	testkit.Must(t, read("plain"))
}
