package policy

import (
	"cmp"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A Case is a statement that a policy admits.
type Case struct {
	*verify.Decoded
	// Report holds the checks of the statement's and the receipt's signatures.
	Report receipt.Report
	// Resolved must be stored with the entry.
	Resolved api.Resolved
	// Unverified says that the receipt's signature could not be checked.
	Unverified bool
	// Breach is how the fingerprint broke its limits, if the policy only flags that.
	Breach error
	// Update and Erasure are set for an administrator's statements.
	Update  *Policy
	Erasure *api.Erasure
	// Warnings are the guards that a logged entry breaks.
	Warnings []*Refusal

	policy    *Policy
	feed      *feedRules
	issuerKey *identity.PublicKey
	path      []*x509.Certificate
}

// The header styles.
const styleCWT, styleLegacy = "cwt", "legacy"

// Examine decides on a statement as if it were registered at the given time.
// It leaves out only what takes the log to know: whether the receipt is a
// repeat, and whether an erasure's entry may go. An error that is not a
// *Refusal comes from sources, and may pass.
func (p *Policy) Examine(s *scitt.Statement, sources Sources, at time.Time) (*Case, error) {
	d, malformed := verify.Decode(s)
	c := &Case{Decoded: d, policy: p, feed: cmp.Or(p.feeds.find(s.Feed), new(feedRules))}
	if strings.HasPrefix(s.Feed, scitt.ReservedPrefix) {
		return c, c.examineReserved(at)
	}
	r := resolver{c, sources}
	if err := c.authenticate(verify.Options{Options: receipt.Options{Keys: r, Now: at}, Roots: p.roots(s.Issuer)}); err != nil {
		return nil, err
	}
	if fault := malformed.Fault(); fault != nil {
		return nil, Refusef(Malformed, "%s", fault.Detail)
	}
	if err := c.checkEnvelope(); err != nil {
		return nil, err
	}
	if err := c.checkReceipt(r); err != nil {
		return nil, err
	}
	return c, c.Judge(at)
}

func (c *Case) authenticate(opts verify.Options) error {
	c.Report, c.path = c.Authenticate(opts)
	if fault := c.Report.Fault(); fault != nil {
		return unauthenticated(BadKey, fault.Err)
	}
	c.issuerKey = c.Report.Signatures[0].Key
	if c.path != nil {
		c.Resolved.Certificates = c.Statement.UnprotectedCertificates()
	}
	return nil
}

func (c *Case) format() string {
	if c.Summary == nil {
		return api.Opaque
	}
	return c.Summary.Format
}

func (c *Case) headerStyle() string {
	if c.Statement.Legacy {
		return styleLegacy
	}
	return styleCWT
}

func (c *Case) checkEnvelope() error {
	s, f := c.Statement, c.feed
	refuse := func(reason Reason, what string) error {
		return Refusef(reason, "the policy does not admit %s in the feed %s", what, textfile.Quote(s.Feed))
	}
	switch {
	case !anyMatches(c.policy.issuers.find(s.Issuer).Feeds, s.Feed):
		return refuse(BadFeed, "the issuer "+textfile.Quote(s.Issuer))
	case f.Algorithms != nil && !slices.Contains(f.Algorithms, algorithm{s.Algorithm}):
		return refuse(BadAlgorithm, "the algorithm "+s.Algorithm.String())
	case f.HeaderStyles != nil && !listed(f.HeaderStyles, c.headerStyle()):
		return refuse(BadHeaderStyle, "the header style "+c.headerStyle())
	case f.Formats != nil && !listed(f.Formats, c.format()):
		return refuse(BadFormat, "the format "+c.format())
	case f.Fingerprint.Required && c.Fingerprint == nil:
		return refuse(BadFingerprint, "a statement without a behavioural fingerprint")
	}
	return nil
}

func (c *Case) checkReceipt(r resolver) error {
	report, err := c.verifyReceipt(r)
	if err != nil {
		return err
	}
	rules, s := c.feed.Receipts, c.Statement
	switch fault := report.Fault(); {
	case fault == nil:
	case errors.Is(fault.Err, identity.ErrUnavailable):
		return fault.Err
	case fault.Result == receipt.Failed:
		return Refusef(BadReceipt, "invalid %s: %s", c.format(), describe(fault))
	case !rules.AllowUnverified:
		return Refusef(Unverified, "the %s cannot be verified, and the policy admits no unverified receipts in this feed: %s", c.format(), describe(fault))
	default:
		c.Unverified = true
	}
	c.Report.Merge(report)

	if r := c.Summary; r != nil && r.Signer != s.Issuer && !anyMatches(c.policy.issuers.find(s.Issuer).Relays, r.Signer) {
		return Refusef(BadRelay, "the policy does not let %s relay the receipts of %s", textfile.Quote(s.Issuer), textfile.Quote(r.Signer))
	}
	if rules.RequireCosignature && (c.Summary == nil || !c.Summary.CoSigned || c.Unverified) {
		return Refusef(NoCosignature, "the policy requires a verified co-signature, by a caller other than the agent, in this feed")
	}
	if rules.RequireTimestamp && report.Check(agentreceipt.CheckTimestampAuthority).Result != receipt.Passed {
		return Refusef(NoTimestamp, "the policy requires an RFC 3161 token from one of its timestamp authorities in this feed")
	}
	for _, w := range report.Warnings {
		if listed(rules.RefuseWarnings, w.Code) {
			return Refusef(Warned, "the policy refuses receipts with the warning %s: %s", w.Code, w.Detail)
		}
	}
	return nil
}

func (c *Case) verifyReceipt(r resolver) (receipt.Report, error) {
	opts := receipt.Options{Keys: r, TimestampRoots: identity.Pool(c.feed.Receipts.TimestampAuthorities.all...)}
	report := c.VerifyPayload(opts)
	if c.Summary != nil && c.Summary.Chain != nil && report.Check(receipt.CheckSignature).Result != receipt.Passed {
		if rotated, ok, err := r.followHandovers(opts); ok || err != nil {
			return rotated, err
		}
	}
	return report, nil
}

func describe(c *receipt.Check) string {
	if c.Code != "" {
		return c.Name + ": " + c.Detail + " (" + c.Code + ")"
	}
	return c.Name + ": " + c.Detail
}

// RefusesRepeat reports whether the case falls if its receipt is in the log already.
func (c *Case) RefusesRepeat() bool {
	return c.Summary != nil && listed(c.feed.Receipts.RefuseRepeats, c.Summary.Format)
}
