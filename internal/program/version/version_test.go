package version

import (
	"runtime/debug"
	"testing"
)

func TestDescribe(t *testing.T) {
	tagged := &debug.BuildInfo{Main: debug.Module{Path: module, Version: "v1.0.0"}}
	for _, test := range []struct {
		release string
		info    *debug.BuildInfo
		want    string
	}{
		{"v2.0.0", tagged, "v2.0.0"},
		{"", tagged, "v1.0.0"},
		{"", nil, "devel"},
		{"", &debug.BuildInfo{
			Main: debug.Module{Path: module, Version: "(devel)"},
			Settings: []debug.BuildSetting{
				{Key: "vcs.revision", Value: "0123456789abcdef"}, {Key: "vcs.modified", Value: "true"},
			},
		}, "devel-0123456789ab+dirty"},
		{"", &debug.BuildInfo{
			Main: debug.Module{Path: "example.com/app", Version: "v9.0.0"},
			Deps: []*debug.Module{{Path: module, Version: "v1.1.0"}},
		}, "v1.1.0"},
	} {
		if got := describe(test.release, test.info); got != test.want {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}
