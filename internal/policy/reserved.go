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
	c.Decoded = &verify.Decoded{Statement: s} // it is never a receipt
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
	case s.Replaces != c.policy.ID:
		return Refusef(StalePolicy, "the update does not name the current policy, %s, as the one that it replaces; start again from the current policy", c.policy.ID)
	default:
		if c.Update, err = FromStatement(s); err != nil {
			return Refusef(BadPolicy, "%v", err)
		}
		if !c.Update.Administered() {
			return Refusef(BadPolicy, "the update would lock every administrator out: it lists none whose key is not revoked")
		}
	}
	return c.Judge(at)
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
