package acl_test

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
)

func TestANodeIsInReachIfSomeCallOnItIsAllowed(t *testing.T) {
	for _, test := range []struct {
		allow, deny string
		want        bool
	}{
		{"", "", false},
		{"/*", "", true},
		{"/web-*/fs/*", "", true},
		{"/db-*/* /head/*", "", false},
		{"/*", "/db-*/*", true},
		{"/*", "/*", false},
		{"/*", "/web-1/*", false},
		{"/*", "/w*/*/*", false},
		{"/*", "/*/bash/*", true},
		{"/*/bash/exec", "/web-?/bash/*", false},
		{"/*/bash/exec /*/fs/stat", "/web-?/bash/*", true},
		{"/*/{bash,fs}/*", "/*/bash/*", true},
		{"/*/{bash,fs}/*", "/*/bash/* /web-1/fs/*", false},
		{"web-1/fs/[rs]?a[!x]*", "/*/fs/write*", true},
		{"/*/fs/read*", "/*/fs/re*", false},
	} {
		policy, err := acl.Compile(acl.Identity{ID: "ann", Allow: strings.Fields(test.allow), Deny: strings.Fields(test.deny)})
		if err != nil {
			t.Fatal(err)
		}
		if got := policy.MayReach("web-1"); got != test.want {
			t.Errorf("allow %s, deny %s: got %t", test.allow, test.deny, got)
		}
	}
}
