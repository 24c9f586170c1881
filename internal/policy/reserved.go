package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// examineReserved judges a statement that governs the log itself.
func (c *Case) examineReserved(at time.Time) (err error) {
	s := c.Statement
	if !identity.HoldsKey(s.Issuer) {
		return &Refusal{Reason: NotAdmin, Detail: "feeds that start with " + scitt.ReservedPrefix + " are reserved for administrators, who sign as their did:key"}
	}
	if err := c.authenticate(verify.Options{}); err != nil {
		return err
	}
	switch {
	case s.Feed != scitt.PolicyFeed && s.Feed != scitt.ErasureFeed:
		return Refusef(BadFeed, "the feed %s is reserved for the log itself", textfile.Quote(s.Feed))
	case !slices.ContainsFunc(c.policy.administrators, c.issuerKey.Equal):
		return Refusef(NotAdmin, "%s is not an administrator in the current policy", textfile.Quote(s.Issuer))
	case s.Feed == scitt.ErasureFeed:
		if c.Erasure, err = ParseErasure(s.Payload); err != nil {
			return Refusef(BadErasure, "%v", err)
		}
		if s.Audience == "" && !c.policy.unboundErasures {
			return Refusef(BadErasure, "the erasure does not name the log that it is for, as the policy requires; use a newer scitt-cli, or set allow_unbound_erasures")
		}
	case s.Replaces != c.policy.ID:
		return Refusef(StalePolicy, "the update does not name the current policy, %s, as the one that it replaces; start again from the current policy", c.policy.ID)
	default:
		if err := c.checkUpdate(at); err != nil {
			return err
		}
	}
	if err := c.screen(c.checkSecrets()); err != nil {
		return err
	}
	return c.Judge(at)
}

func (c *Case) checkUpdate(at time.Time) (err error) {
	const lockout = "the update would lock every administrator out: "
	switch c.Update, err = FromStatement(c.Statement); {
	case err != nil:
		return &Refusal{Reason: BadPolicy, Detail: err.Error(), Authenticated: true, cause: err}
	case len(c.Update.administrators) == 0:
		return Refusef(BadPolicy, lockout+"it lists none whose key is not revoked")
	case !c.Update.administeredFrom(at):
		return c.guard(Refusef(BadPolicy, lockout+"one at least needs a key that is valid now and has no not_after"))
	}
	return nil
}

// CheckAudience refuses an administrator's statement that is meant for another
// log. It names its log by any of that log's checkpoint keys.
func (c *Case) CheckAudience(log *scitt.Trust) error {
	named := c.Statement.Audience
	if !c.reserved() || named == "" || slices.ContainsFunc(log.Keys, func(k scitt.LogKeys) bool { return k.Checkpoint.DID() == named }) {
		return nil
	}
	reason := BadPolicy
	if c.Erasure != nil {
		reason = BadErasure
	}
	return c.guard(Refusef(reason, "the statement is meant for another log, whose checkpoint key is %s", textfile.Quote(named)))
}

// ParseErasure reads the payload of an erasure.
func ParseErasure(payload []byte) (*api.Erasure, error) {
	var e api.Erasure
	err := json.Unmarshal(payload, &e, json.RejectUnknownMembers(true))
	switch {
	case err != nil:
	case e.Version != 1:
		err = errors.New("version must be 1")
	case !jsontree.IsHex(e.Entry, 64):
		err = errors.New("entry must be an entry ID")
	case strings.TrimSpace(e.Reason) == "":
		err = errors.New("it must give a reason")
	default:
		return &e, nil
	}
	return nil, fmt.Errorf("malformed erasure: %w", err)
}
