package policy

import (
	"time"

	"github.com/scittd/scittd/pkg/fingerprint"
)

// Judge makes the checks that depend on the time of registration, and sets
// c.Breach. It verifies no signature, so it is cheap to repeat once that time
// is certain.
func (c *Case) Judge(at time.Time) error {
	for _, signature := range c.Report.Signatures {
		if err := c.checkKey(signature, at); err != nil {
			return err
		}
	}
	if err := c.checkPath(at); err != nil {
		return err
	}
	if err := c.Statement.CheckTime(at); err != nil {
		return Refusef(Untimely, "%v", err)
	}
	if c.reserved() {
		return nil // no rule may lock the administrators out
	}
	if c.Fingerprint != nil {
		c.Breach = c.feed.Fingerprint.limits().Check(c.Fingerprint, at)
		if c.Breach != nil && c.feed.Fingerprint.OnBreach.text != "flag" {
			return Refusef(BadFingerprint, "the fingerprint is out of bounds: %v", c.Breach)
		}
	}
	if err := c.checkFreshness(at); err != nil {
		return err
	}
	return c.checkRules(at)
}

// Limits returns the bounds of fingerprints in a feed.
func (p *Policy) Limits(feed string) fingerprint.Limits {
	if f := p.feeds.find(feed); f != nil {
		return f.Fingerprint.limits()
	}
	return fingerprint.DefaultLimits()
}

func (f fingerprintRules) limits() fingerprint.Limits {
	limits := fingerprint.DefaultLimits()
	if f.MinCCS != nil {
		limits.MinCCS = float64(*f.MinCCS)
	}
	if f.MaxDecay != nil {
		limits.MaxDecay = float64(*f.MaxDecay)
	}
	if f.MaxAge != nil {
		limits.MaxAge = f.MaxAge.Duration
	}
	if f.MaxAhead != nil {
		limits.MaxAhead = f.MaxAhead.Duration
	}
	return limits
}

func (c *Case) checkFreshness(at time.Time) error {
	if c.Summary == nil {
		return nil
	}
	rules, made := c.feed.Receipts, c.Summary.Time
	if age := at.Sub(made); rules.MaxAge != nil && age > rules.MaxAge.Duration {
		return Refusef(Untimely, "the receipt's time is %s, %v old; the limit is %v", made.Format(time.RFC3339), age.Round(time.Second), rules.MaxAge)
	}
	// Registration times are rounded down, which must not put a receipt ahead.
	if lead := made.Truncate(time.Second).Sub(at); rules.MaxAhead != nil && lead > rules.MaxAhead.Duration {
		return Refusef(Untimely, "the receipt's time is %s, %v ahead; the limit is %v", made.Format(time.RFC3339), lead, rules.MaxAhead)
	}
	return nil
}
