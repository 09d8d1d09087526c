package files

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

func TestLostUploadsMakeWayForTheirOwnersNext(t *testing.T) {
	space, err := workspace.Open(t.TempDir())
	testkit.Must(t, err)
	defer space.Close()
	synctest.Test(t, func(t *testing.T) {
		s := New(space, "replica")
		defer s.Close()
		begin := func() (api.Upload, error) { return s.UploadBegin(t.Context(), api.UploadBeginInput{Path: "file"}) }
		write := func(upload api.Upload) callproto.Code {
			_, err := s.UploadWrite(t.Context(), api.UploadWriteInput{ID: upload.ID})
			return callproto.CodeOf(err)
		}
		var open [maxUploadsEach]api.Upload
		for i := range open {
			open[i], err = begin()
			testkit.Must(t, err)
		}
		if _, err := begin(); callproto.CodeOf(err) != callproto.CodeOverloaded {
			t.Fatalf("beside so many live uploads, another gives %v", err)
		}
		time.Sleep(lostAfter)
		write(open[0])
		if _, err := begin(); err != nil || write(open[0]) != "" || write(open[1]) != api.CodeUploadNotFound {
			t.Errorf("the next upload gives %v, the live one %q and a lost one %q", err, write(open[0]), write(open[1]))
		}
	})
}
