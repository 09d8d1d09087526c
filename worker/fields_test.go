//go:build unix

package worker_test

import (
	"encoding/json"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func TestARefusalNamesItsField(t *testing.T) {
	d := newDesk(t, tree{"a": "one one"})
	for _, refusal := range []struct{ op, input, field string }{
		{api.OpEdit, `{"path":"a","oldText":"","newText":"x"}`, "/oldText"},
		{api.OpEdit, `{"path":"a","oldText":"one","newText":"x"}`, "/oldText"},
		{api.OpEdit, `{"path":"a","oldText":"two","newText":"x"}`, "/oldText"},
		{api.OpSearch, `{"query":"a","context":1000}`, "/context"},
		{api.OpSearch, `{"query":"a","limit":-1}`, "/limit"},
		{api.OpSearch, `{"query":"(a","regex":true}`, "/query"},
		{api.OpSearch, `{"query":"a","glob":"[a"}`, "/glob"},
		{api.OpSearch, `{"query":"a","exclude":["[a"]}`, "/exclude"},
		{api.OpSearch, `{"query":"a","path":"../b"}`, "/path"},
		{api.OpList, `{"limit":-1}`, "/limit"},
		{api.OpWatch, `{"glob":"!a"}`, "/glob"},
		{api.OpReadFile, `{"path":"a","charset":"nope"}`, "/charset"},
		{api.OpReadFile, `{"path":"a","lineCount":-1}`, "/lineCount"},
		{api.OpWriteFile, `{"path":"b","content":"!","encoding":"base64"}`, "/content"},
		{api.OpMkdir, `{"path":"b","mode":"999"}`, "/mode"},
		{api.OpRemove, `{"path":"."}`, "/path"},
		{api.OpMove, `{"from":"../a","to":"b"}`, "/from"},
		{api.OpMove, `{"from":"a","to":"."}`, "/to"},
		{api.OpSymlink, `{"path":"b","target":"../../a"}`, "/target"},
		{api.OpExec, `{"command":"a\u0000"}`, "/command"},
		{api.OpExec, `{"argv":["a\u0000"]}`, "/argv"},
		{api.OpExec, `{"command":"true","cwd":"a"}`, "/cwd"},
		{api.OpExec, `{"command":"true","env":{"a=b":""}}`, "/env"},
		{api.OpSpawn, `{"terminal":{"cols":80,"rows":0}}`, "/terminal/rows"},
	} {
		_, err := try[any](d, refusal.op, json.RawMessage(refusal.input))
		var details struct{ Field string }
		if err == nil || json.Unmarshal(callproto.AsError(err).Details, &details) != nil || details.Field != refusal.field {
			t.Errorf("%s %s: got %v in the field %q, want %s", refusal.op, refusal.input, err, details.Field, refusal.field)
		}
	}
}
