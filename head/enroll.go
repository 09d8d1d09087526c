package head

import (
	"errors"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/head/internal/telemetry"
	"github.com/alknet-go/alknet/internal/wire/enroll"
	"github.com/alknet-go/alknet/transport"
)

// enroller returns nil for a head whose identities are not in a state folder.
func (h *Head) enroller() func(transport.Enrollment) error {
	if h.identities.store == nil {
		return nil
	}
	return func(e transport.Enrollment) error {
		by, err := h.enroll(enroll.Request{Secret: e.Secret, Node: e.Node, APIKey: e.APIKey})
		if by != "" {
			h.config.Logger.Info("worker enrolled", "identity", e.Node, "by", by, "remote", e.Remote)
			h.observers.auditEntry(telemetry.Entry{
				Event: telemetry.EventEnroll, Identity: e.Node, By: by, Credential: auth.HashAPIKey(e.APIKey), Transport: e.Transport, Remote: e.Remote,
			})
		}
		return err
	}
}

// enroll returns the URL's name if it has made an identity, even with an error.
func (h *Head) enroll(request enroll.Request) (by string, err error) {
	var obstacle error
	switch {
	case slices.ContainsFunc(h.config.Commands, func(c Command) bool { return strings.EqualFold(c.Node, request.Node) }):
		obstacle = state.NameTaken(request.Node)
	case h.identities.sharing != nil:
		return h.identities.sharing.Enroll(request)
	case h.cluster == nil:
		return h.identities.store.Enroll(request)
	default:
		obstacle = errors.New("heads that do not share identities could each give out one name: start them with --cluster-identities")
	}
	// A stranger learns nothing of the obstacle, and a worker from before it goes on.
	if enrolled, err := h.identities.store.Enrolled(request); enrolled || err != nil {
		return "", err
	}
	return "", obstacle
}
