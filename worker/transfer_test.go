//go:build unix

package worker_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func TestAnUploadTakesChunksInAnyOrderAndShowsOnlyOnceCommitted(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "old"})
	then := time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	id := call[api.Upload](d, api.OpUploadBegin, object{"path": "a", "mode": "750", "modified": then}).ID
	d.do(api.OpUploadWrite, object{"id": id, "offset": 2, "data": []byte("\xff\x00")})
	d.do(api.OpUploadWrite, object{"id": id, "offset": 0, "data": []byte("ab")})
	d.refuses(api.OpUploadWrite, object{"id": id, "offset": 1 << 50, "data": []byte("x")}, callproto.CodeInvalidInput, "offset")
	bob := d.as("bob", "*")
	bob.refuses(api.OpUploadWrite, object{"id": id, "offset": 0, "data": []byte("x")}, api.CodeUploadNotFound)
	bob.refuses(api.OpUploadCommit, object{"id": id, "sha256": hashOf("ab\xff\x00")}, api.CodeUploadNotFound)
	bob.refuses(api.OpUploadAbort, object{"id": id}, api.CodeUploadNotFound)
	equal(t, readTree(t, d.Dir())["a"], "old")

	d.do(api.OpUploadCommit, object{"id": id, "sha256": hashOf("ab\xff\x00")})
	d.holds(tree{"a": "ab\xff\x00"})
	equal(t, call[api.Entry](d, api.OpStat, object{"path": "a"}), api.Entry{Path: "a", Type: api.TypeFile, Size: 4, Mode: "750", Modified: then})
}

func TestAnUnfinishedUploadLeavesTheOldFileAndNoLitter(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "old"})
	for _, end := range []func(id string){
		func(id string) { d.do(api.OpUploadAbort, object{"id": id}) },
		func(id string) {
			d.refuses(api.OpUploadCommit, object{"id": id, "sha256": hashOf("half and more")}, api.CodeChecksumMismatch)
		},
		func(string) { d.Close() },
	} {
		id := call[api.Upload](d, api.OpUploadBegin, object{"path": "a"}).ID
		d.do(api.OpUploadWrite, object{"id": id, "offset": 0, "data": []byte("half")})
		end(id)
		d.refuses(api.OpUploadCommit, object{"id": id, "sha256": hashOf("half")}, api.CodeUploadNotFound)
		d.holds(tree{"a": "old"})
	}
}

func TestADownloadIsOneVersionOfTheFileOrFails(t *testing.T) {
	t.Parallel()
	content := strings.Repeat("0123456789", api.ChunkSize/8)
	d := newDesk(t, nil)
	download := func(meanwhile func()) (data string, last api.DownloadItem, err error) {
		d.put("a", content)
		for last, err = range subscribe[api.DownloadItem](d, api.OpDownload, object{"path": "a"}) {
			if data += string(last.Data); len(data) == api.ChunkSize {
				meanwhile()
			}
		}
		return data, last, err
	}
	for _, harmless := range []func(){
		func() { d.upload("a", "replaced") },
		func() { check(t, os.Truncate(d.path("a"), int64(len(content)+1))) },
	} {
		data, last, err := download(harmless)
		check(t, err)
		equal(t, []string{hashOf(data), last.SHA256}, []string{hashOf(content), hashOf(content)})
	}
	_, _, err := download(func() { d.put("a", "x"+content) })
	equal(t, callproto.CodeOf(err), api.CodeFileChanged)
}
