package headcli

import (
	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
)

func judgeBuiltIn(policy *acl.Policy, path callproto.Path) (allowed bool, reason string, builtIn bool) {
	return false, "", false
}
