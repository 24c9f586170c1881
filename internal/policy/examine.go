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

	atDoor    bool
	policy    *Policy
	feed      *feedRules
	issuerKey *identity.PublicKey
	path      []*x509.Certificate
}

// The header styles.
const styleCWT, styleLegacy = "cwt", "legacy"

// Admit decides on a statement as if it were registered at the given time. It
// leaves out only what takes the log to know: repeats, twins, the line of a
// chain's handovers, and whether an erasure is for this log and its entry may go.
// An error that is not a *Refusal comes from sources, and may pass.
func (p *Policy) Admit(s *scitt.Statement, sources Sources, at time.Time) (*Case, error) {
	return (&Case{policy: p, atDoor: true}).examine(s, sources, at)
}

// Examine repeats [Policy.Admit] for a logged entry, which may be older than a
// guard that it breaks.
func (p *Policy) Examine(s *scitt.Statement, sources Sources, at time.Time) (*Case, error) {
	return (&Case{policy: p}).examine(s, sources, at)
}

func (c *Case) examine(s *scitt.Statement, sources Sources, at time.Time) (*Case, error) {
	c.Decoded, c.feed = &verify.Decoded{Statement: s}, cmp.Or(c.policy.feeds.find(s.Feed), new(feedRules))
	if c.reserved() { // and so never a receipt
		return c, c.examineReserved(at)
	}
	r, is := resolver{c, sources}, c.policy.issuers.find(s.Issuer)
	if is == nil {
		return nil, unauthenticated(UnknownIssuer, unlisted(s.Issuer))
	}
	if err := c.screen(checkWidth(s)); err != nil {
		return nil, err
	}
	var malformed receipt.Report
	c.Decoded, malformed = verify.Decode(s)
	if err := c.authenticate(verify.Options{Options: receipt.Options{Keys: r, Now: at}, Roots: is.roots(s)}); err != nil {
		return nil, err
	}
	if fault := malformed.Fault(); fault != nil {
		return nil, Refusef(Malformed, "%s", fault.Detail)
	}
	if err := c.checkEnvelope(); err != nil {
		return nil, err
	}
	if err := c.screen(c.checkSecrets()); err != nil {
		return nil, err
	}
	if err := c.checkReceipt(r); err != nil {
		return nil, err
	}
	return c, c.Judge(at)
}

func (c *Case) reserved() bool { return strings.HasPrefix(c.Statement.Feed, scitt.ReservedPrefix) }

func (c *Case) authenticate(opts verify.Options) error {
	if err := c.screen(c.checkSizes()); err != nil {
		return err
	}
	opts.Rules = c.policy.Rules()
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
	case c.policy.requireClaims && s.Legacy:
		return Refusef(BadHeaderStyle, "the policy requires the issuer and the feed as CWT claims (label 15)")
	case c.policy.requireKeyID && len(s.KeyID) == 0 && c.path == nil:
		return Refusef(NoKeyID, "the policy requires a kid (label 4) in the protected header, or a certificate")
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
	for i, w := range slices.Concat(report.Warnings, report.Remarks) {
		// A remark is ordinary, and loose numbers have a guard: * stands for neither.
		starred := i < len(report.Warnings) && w.Code != receipt.WarnLooseNumber
		if slices.ContainsFunc(rules.RefuseWarnings, func(code word) bool { return code.text == w.Code || code.text == "*" && starred }) {
			return Refusef(Warned, "the policy refuses receipts with the warning %s: %s", w.Code, w.Detail)
		}
	}
	return c.guard(c.checkNumbers(report))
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
