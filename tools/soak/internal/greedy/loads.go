package greedy

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/alknet-go/alknet/internal/wire/api"
)

const mib = 1 << 20

// Loads has at least one for each stock operation.
var Loads = []Load{
	{"read", 200, file(func() string { return text(8 * mib) }), atOnce(api.OpReadFile, fixed(object{"path": "file"}))},
	{"read-zeros", 40, file(func() string { return strings.Repeat("\x00", 8*mib) }), atOnce(api.OpReadFile, fixed(object{"path": "file"}))},
	{"download-stalled", 2000, file(func() string { return text(8 * mib) }), stalled(api.OpDownload, fixed(object{"path": "file"}))},
	{"stat-hash", 1000, file(func() string { return text(mib) }), atOnce(api.OpStat, fixed(object{"path": "file", "hash": true}))},
	{"stat-deep", 2000, nested, once(api.OpStat, func(n int) any { return object{"path": strings.Repeat("d/", n)} })},
	{"search", 1000, sources, atOnce(api.OpSearch, fixed(object{"query": `fox \w+ over`, "regex": true}))},
	{"search-all-lines", 40, file(func() string { return strings.Repeat("a\n", mib) }), atOnce(api.OpSearch, fixed(object{"query": "a", "limit": 1 << 30}))},
	{"list", 400, func(root string, _ int) error { return crowd(root, 20_000) }, atOnce(api.OpList, fixed(object{"path": "crowd", "limit": 2000}))},
	{"list-pages", 200_000, crowd, page},
	{"watch-stalled", 1000, sources, stalled(api.OpWatch, fixed(object{"path": "sources"}))},
	{"watch-large", 200_000, crowd, func(ctx context.Context, c *Caller, _ int) { stalled(api.OpWatch, fixed(object{}))(ctx, c, 1) }},

	{"write", 100, nil, atOnce(api.OpWriteFile, same(func() object { return object{"path": "file", "content": text(8 * mib)} }))},
	{"write-largest", 10, nil, atOnce(api.OpWriteFile, same(func() object { return object{"path": "file", "content": text(60 * mib)} }))},
	{"write-small", 2000, nil, atOnce(api.OpWriteFile, func(i int) any { return object{"path": fmt.Sprint("new/", i), "content": "x"} })},
	{"edit-largest", 10, file(func() string { return strings.ReplaceAll(text(60*mib), "\n", "\r\n") }),
		atOnce(api.OpEdit, fixed(object{"path": "file", "oldText": "fox", "newText": "fox", "all": true}))},
	{"mkdir", 4000, nil, atOnce(api.OpMkdir, func(i int) any { return object{"path": fmt.Sprint("new/", i)} })},
	{"symlink", 4000, nil, atOnce(api.OpSymlink, func(i int) any { return object{"path": fmt.Sprint("new/", i), "target": "."} })},
	{"move", 4000, crowd, atOnce(api.OpMove, func(i int) any { return object{"from": fmt.Sprint("crowd/", i), "to": fmt.Sprint("new/", i)} })},
	{"remove", 4000, crowd, atOnce(api.OpRemove, func(i int) any { return object{"path": fmt.Sprint("crowd/", i)} })},
	{"remove-tree", 100_000, crowd, once(api.OpRemove, fixed(object{"path": "crowd", "recursive": true}))},
	{"upload", 1000, nil, upload},
	{"upload-abort", 1000, nil, abandonUploads},
	{"set-attributes", 4000, crowd, atOnce(api.OpSetAttributes, func(i int) any { return object{"path": fmt.Sprint("crowd/", i), "mode": "600"} })},
	{"link", 4000, crowd, atOnce(api.OpLink, func(i int) any { return object{"path": fmt.Sprint("crowd/new", i), "existing": "crowd/0"} })},
	{"volume", 4000, nil, atOnce(api.OpVolume, fixed(object{}))},
	{"pack-stalled", 1000, sources, fed(StockNode+api.OpPack, fixed(object{}), forever(object{"path": "sources"}))},
	{"unpack", 200, nil, fed(StockNode+api.OpUnpack, func(i int) any { return object{"path": fmt.Sprint("tree", i)} }, smallFiles)},
	{"open-read-stalled", 1000, file(func() string { return text(mib) }),
		fed(StockNode+api.OpOpenRead, fixed(object{"path": "file"}), forever(object{"type": "read", "length": 64 << 10}))},
	{"open-write", 200, nil, fed(StockNode+api.OpOpenWrite, func(i int) any { return object{"path": fmt.Sprint("file", i), "create": true} }, overwrite)},
	{"ports", 1000, nil, atOnce(api.OpPorts, fixed(object{}))},

	{"spawn-idle", 1000, nil, stalled(api.OpSpawn, fixed(object{"argv": []string{"sleep", "600"}}))},
	{"spawn-stalled", 1000, nil, stalled(api.OpSpawn, fixed(object{"argv": []string{"cat", "/dev/zero"}}))},
	{"spawn-terminals", 1000, nil, stalled(api.OpSpawn, fixed(object{"argv": []string{"sleep", "600"}, "terminal": object{"cols": 80, "rows": 24}}))},
	{"exec", 2000, nil, atOnce(api.OpExec, fixed(object{"argv": []string{"true"}}))},
	{"exec-output", 200, file(func() string { return text(4 * mib) }), atOnce(api.OpExec, fixed(object{"command": "cat file; cat file >&2"}))},
	{"exec-zeros", 20, nil, atOnce(api.OpExec, fixed(object{"command": "head -c 4M /dev/zero; head -c 4M /dev/zero >&2", "maxOutputBytes": 4 * mib}))},
	{"exec-input", 100, nil, atOnce(api.OpExec, same(func() object { return object{"argv": []string{"sleep", "3"}, "stdin": text(8 * mib)} }))},
	{"jobs", 200, nil, jobs},
	{"jobs-attached", 200, nil, attach},
	{"jobs-steered", 2000, nil, steer},

	{"mixed", 200, file(func() string { return strings.Repeat("\x00", 8*mib) }), mixed},
}

func text(size int) string {
	const line = "the quick brown fox jumps past the lazy dog, and then it runs on\n"
	return strings.Repeat(line, size/len(line))
}

func write(root, name, content string) error {
	name = filepath.Join(root, name)
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	return os.WriteFile(name, []byte(content), 0o644)
}

func file(content func() string) func(string, int) error {
	return func(root string, _ int) error { return write(root, "file", content()) }
}

// sources makes a small project: 500 files in 100 folders.
func sources(root string, _ int) error {
	for i := range 500 {
		if err := write(root, fmt.Sprintf("sources/%d/%d.txt", i%100, i), text(2<<10)); err != nil {
			return err
		}
	}
	return nil
}

// crowd makes one folder of n files. Most are links, which are quick to make.
func crowd(root string, n int) error {
	const linksEach = 10_000
	for i := range n {
		var err error
		if name := fmt.Sprint("crowd/", i); i%linksEach == 0 {
			err = write(root, name, "")
		} else {
			err = os.Link(filepath.Join(root, fmt.Sprint("crowd/", i-i%linksEach)), filepath.Join(root, name))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func nested(root string, n int) error {
	folder, err := os.OpenRoot(root)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.MkdirAll(strings.Repeat("d/", n), 0o755)
}

func page(ctx context.Context, c *Caller, _ int) {
	for page := (api.ListOutput{Truncated: true}); page.Truncated; {
		page, _ = call[api.ListOutput](ctx, c, 0, api.OpList, object{"path": "crowd", "cursor": page.NextCursor})
	}
}

// upload sends n chunks of one file at once.
func upload(ctx context.Context, c *Caller, n int) {
	chunk, hash := make([]byte, api.ChunkSize/8), sha256.New()
	begun, _ := call[api.Upload](ctx, c, 0, api.OpUploadBegin, object{"path": "file"})
	atOnce(api.OpUploadWrite, func(i int) any { return api.UploadWriteInput{ID: begun.ID, Offset: int64(i * len(chunk)), Data: chunk} })(ctx, c, n)
	for range n {
		hash.Write(chunk)
	}
	_, _ = call[api.Written](ctx, c, 0, api.OpUploadCommit, object{"id": begun.ID, "sha256": fmt.Sprintf("%x", hash.Sum(nil))})
}

// jobs starts n that print more than is kept, and reads from each while it follows it slowly.
func jobs(ctx context.Context, c *Caller, n int) {
	var readers sync.WaitGroup
	ids := make([]string, n)
	for i := range n {
		readers.Go(func() {
			started, _ := call[api.SpawnItem](ctx, c, i, api.OpSpawn, object{"argv": []string{"head", "-c", "4M", "/dev/zero"}, "job": object{}})
			ids[i] = started.ID
			_, _ = call[api.JobReadOutput](ctx, c, i, api.OpJobRead, object{"id": started.ID, "maxBytes": mib, "waitMs": 10_000})
			_, _ = call[api.JobsOutput](ctx, c, i, api.OpJobs, object{})
		})
	}
	readers.Wait()
	stalled(api.OpJobOutput, func(i int) any { return object{"id": ids[i%n]} })(ctx, c, 5*n)
}

// mixed fills every part of the budget at once.
func mixed(ctx context.Context, c *Caller, n int) {
	jobs(ctx, c, n/4)
	stalled(api.OpSpawn, fixed(object{"argv": []string{"cat", "/dev/zero"}}))(ctx, c, n)
	stalled(api.OpDownload, fixed(object{"path": "file"}))(ctx, c, n)
	var loads sync.WaitGroup
	loads.Go(func() { atOnce(api.OpReadFile, fixed(object{"path": "file"}))(ctx, c, n/20) })
	loads.Go(func() {
		atOnce(api.OpWriteFile, same(func() object { return object{"path": "other", "content": text(8 * mib)} }))(ctx, c, n/4)
	})
	loads.Wait()
}
