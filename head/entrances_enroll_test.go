package head_test

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/testkit"
)

// enrol is for a guest that is an enrolment URL. Its mark is the name that it asks for.
var enrol = effect{
	input: "MARK",
	rules: []rules{
		{"", acl.Identity{Nodes: []string{"guest*"}}, "OK"},
		{"a missing nodes glob", acl.Identity{Allow: everything, Scopes: []string{"*"}, Nodes: []string{"another"}}, "UNAUTHENTICATED"},
	},
	happened: func(_ *testing.T, a attempt) bool {
		_, err := state.Dir(a.site.near.State).Read(a.mark)
		return err == nil
	},
	auditLine: func(g *guest) string {
		if g.allowed() {
			return fmt.Sprintf(`"event":"enroll","identity":"%s-first","outcome":"OK"`, g.identity.ID)
		}
		return fmt.Sprintf(`"event":"login","outcome":"UNAUTHENTICATED","reason":"the enrolment URL \"%s\" gives only`, g.identity.ID)
	},
}

// enrolling comes as a new machine each time.
func enrolling(scheme string) way {
	return way{
		invite: func(s *site, g *guest) string { return enrollmentURL(s.near, g.identity, 0) },
		open: func(ctx context.Context, s *site, g *guest) (door, error) {
			machines := 0
			return func(_, node string) (string, error) {
				machines++
				folder := filepath.Join(s.folder, fmt.Sprint(node, machines))
				_, err := client.Enroll(ctx, client.Config{URL: testkit.Over(scheme, g.join), Limits: patient, Logger: quiet}, node, folder)
				return "", err
			}, nil
		},
	}
}

// onceEnrolled gets the guest's rules from an enrolment URL, which it still has
// after it has been revoked.
var onceEnrolled = way{
	invite: func(s *site, g *guest) string {
		pattern := g.identity
		pattern.ID, pattern.Nodes = "for-"+g.identity.ID, []string{g.identity.ID}
		return enrollmentURL(s.near, pattern, 0)
	},
	open: func(ctx context.Context, s *site, g *guest) (door, error) {
		config, err := client.Enroll(ctx, client.Config{URL: g.join, Limits: patient, Logger: quiet}, g.identity.ID, s.folder)
		if err != nil {
			return nil, err
		}
		return goClient("tls").open(ctx, s, &guest{join: urlAt(s.near, config.Token)})
	},
}
