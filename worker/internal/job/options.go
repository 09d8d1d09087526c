package job

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/charset"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	maxKey          = 256
	maxAbandonAfter = 30 * 24 * time.Hour
	maxShownCommand = 512
)

var (
	// A name has no dot, which tells it from an id.
	validName = regexp.MustCompile(`^[A-Za-z0-9_-]{0,64}$`)
	plainWord = regexp.MustCompile(`^[\pL\pN_@%+=:,./-]+$`)
)

func (t *Table) checkStart(in api.SpawnInput) error {
	switch options := in.Job; {
	case !validName.MatchString(options.Name):
		return workspace.Invalid("job.name %.80q: use up to 64 letters, digits, _ and -", options.Name).WithField("/job/name")
	case len(options.Key) > maxKey:
		return workspace.Invalid("job.key is at most %d bytes", maxKey).WithField("/job/key")
	case options.AbandonAfterMs > maxAbandonAfter.Milliseconds():
		return workspace.Invalid("job.abandonAfterMs is at most %d, which is 30 days", maxAbandonAfter.Milliseconds()).WithField("/job/abandonAfterMs")
	case options.HoldBack != "" && options.AbandonAfterMs == 0:
		return workspace.Invalid("job.holdBack needs job.abandonAfterMs, or the job could wait for ever").WithField("/job/holdBack")
	case options.Key != "" && t.shared && in.Replica == "":
		return workspace.Invalid("this node has replicas, and each knows only its own keys: pass the replica that %s answers with, on every try", api.OpJobs).WithField("/replica")
	}
	return t.checkReplica(in.Replica)
}

// showCommand returns a command for a list.
func showCommand(command api.Command) string {
	words := make([]string, len(command.Argv))
	for i, word := range command.Argv {
		words[i] = word
		if !plainWord.MatchString(word) {
			words[i] = strconv.Quote(word)
		}
	}
	text := command.Command + strings.Join(words, " ")
	switch {
	case text == "":
		return "(login shell)"
	case len(text) > maxShownCommand:
		return text[:charset.Whole([]byte(text[:maxShownCommand]))] + "…"
	}
	return text
}
