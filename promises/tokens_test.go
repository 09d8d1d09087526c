//go:build unix

package promises_test

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestAKeyLogsInAmongMixedPrograms(t *testing.T) {
	bothWays(t, func(t *testing.T, ofHead, ofPeers version) {
		h, key := startHead(t, ofHead), newKey(t)
		invitation := h.invite("keyed", "--key", key+".pub", "--key-only")
		for _, scheme := range []string{"tls", "wss", "quic", "wt", "ssh", "tcp", "ws"} {
			if got := newUser(t, withScheme(t, invitation, scheme)).run(ofPeers, cliProgram, "whoami", "--identity", key); !strings.Contains(got, "keyed") {
				t.Errorf("over %s: got %q", scheme, got)
			}
		}
	})
}

// signIn prints who a new key pair is at each URL, once the key has been invited.
const signIn = `import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { connect, sshPublicKey } from "alknet";
const [program, state, ...urls] = process.argv.slice(2);
const keyPair = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
writeFileSync("key.pub", await sshPublicKey(keyPair.publicKey));
execFileSync(program, ["invite", "paired", "--state", state, "--key", "key.pub"]);
for (const url of urls) {
  const peer = await connect(url, { keyPair }).catch((error) => console.log(error.message));
  if (peer) console.log((await peer.whoAmI()).id);
  await peer?.close();
}
`

// Where SSH is not to be had, a released head needs the older token, which a URL can forbid.
func TestAReleasedHeadGetsAReplayableTokenUnlessThatIsForbidden(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		h, key := startHead(t, released), newKey(t)
		h.invite("keyed", "--key", key+".pub", "--key-only")
		forbidden, allowed := "ws://"+h.address+"?replayable=never", "ws://"+h.address
		if _, err := newUser(t, forbidden).try(today(t), cliProgram, "whoami", "--identity", key); !says(err, "newer head") {
			t.Errorf("want advice; got %v", err)
		}
		newUser(t, allowed).run(today(t), cliProgram, "whoami", "--identity", key)

		project := newProject(t, map[string]version{"alknet": today(t)})
		writeFile(t, signIn, project, "sign-in.js")
		got, err := tool(project, testkit.Tool(t, "node"), "sign-in.js", released.programs[headProgram], h.state, forbidden, allowed)
		if first, second, _ := strings.Cut(got, "\n"); err != nil || !strings.Contains(first, "newer head") || second != "paired\n" {
			t.Errorf("want advice and then a login; got %q, %v", got, err)
		}
	})
}
