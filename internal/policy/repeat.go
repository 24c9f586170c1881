package policy

import (
	"github.com/scittd/scittd/pkg/verify"
)

// RefusesRepeat reports whether the case falls if the log has a copy of its
// receipt that covers it: see [Standing].
func (c *Case) RefusesRepeat() bool {
	return c.Summary != nil && listed(c.feed.Receipts.RefuseRepeats, c.Summary.Format)
}

// A Standing is what sets one copy of a receipt above another. Anyone who has
// seen a receipt can log it first, even without its co-signature, and that must
// not keep a better copy out.
type Standing struct {
	// Own says that the receipt's signer issued the statement.
	Own      bool
	CoSigned bool
}

// StandingOf returns the standing of the receipt in a statement.
func StandingOf(d *verify.Decoded, unverified bool) Standing {
	if d.Summary == nil {
		return Standing{}
	}
	return Standing{Own: d.Summary.Signer == d.Statement.Issuer, CoSigned: d.Summary.CoSigned && !unverified}
}

// Standing returns the standing of the case's receipt.
func (c *Case) Standing() Standing { return StandingOf(c.Decoded, c.Unverified) }

// Covers reports whether a later copy has nothing that this one lacks.
func (s Standing) Covers(later Standing) bool {
	return (s.Own || !later.Own) && (s.CoSigned || !later.CoSigned)
}
