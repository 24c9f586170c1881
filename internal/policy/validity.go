package policy

import (
	"cmp"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

// A pin is a period in which the policy gives a key to an issuer.
type pin struct {
	issuer   string
	from, to time.Time // zero if open
}

func (w pin) covers(at time.Time) bool {
	return !at.Before(w.from) && (w.to.IsZero() || !at.After(w.to))
}

func (p *Policy) addPins(is *issuer) {
	for _, k := range is.Keys {
		did, w := k.Key.DID(), pin{is.ID.Text, k.NotBefore.at, k.NotAfter.at}
		if p.strict {
			w.to = k.NotAfter.last
		}
		p.pins[did] = append(p.pins[did], w)
		if k.Revoked {
			p.revoked[did] = true
		}
	}
}

func (p *Policy) isRevoked(key *identity.PublicKey) bool {
	return len(p.revoked) > 0 && p.revoked[key.DID()]
}

// pinsOf returns a key's pins under the signer's own name, and those under other
// names that bind the signer too. A pin for a did:key or did:jwk is about the key
// itself, and binds everyone. Any other binds those who have no pin of their own.
func (p *Policy) pinsOf(signer string, key *identity.PublicKey) (own, borrowed []pin) {
	if len(p.pins) == 0 {
		return nil, nil
	}
	all := p.pins[key.DID()]
	for _, w := range all {
		if w.issuer == signer {
			own = append(own, w)
		}
		if identity.HoldsKey(w.issuer) {
			borrowed = append(borrowed, w)
		}
	}
	if own == nil && borrowed == nil {
		return nil, all
	}
	return own, borrowed
}

// checkKey refuses a key that is revoked, or is pinned only for other times.
func (c *Case) checkKey(s receipt.Signature, at time.Time) error {
	if c.policy.isRevoked(s.Key) {
		return Refusef(BadKey, "the key %s of %s is revoked", s.Key.DID(), textfile.Quote(s.Signer))
	}
	// Only a policy of version 2 has periods recorded with a did:web's keys.
	if slices.ContainsFunc(c.Resolved.Keys, func(k api.ResolvedKey) bool { return k.NotBefore != 0 || k.NotAfter != 0 }) {
		published, err := webKeys(c.Resolved, s.Signer)
		if err = cmp.Or(err, identity.CheckValidity(published, s.Key, at)); err != nil {
			return Refusef(BadKey, "by the DID document of %s, %v", textfile.Quote(s.Signer), err)
		}
	}
	own, borrowed := c.policy.pinsOf(s.Signer, s.Key)
	if err := checkPins(own, at); err != nil {
		return err
	}
	if c.reserved() && !c.policy.administeredFrom(at) {
		return nil // a policy from before this guard must remain replaceable
	}
	return c.guard(checkPins(borrowed, at))
}

func checkPins(pins []pin, at time.Time) error {
	if len(pins) == 0 || slices.ContainsFunc(pins, func(w pin) bool { return w.covers(at) }) {
		return nil
	}
	w := pins[len(pins)-1]
	if at.Before(w.from) {
		return Refusef(BadKey, "the key of %s is not valid before %s", textfile.Quote(w.issuer), w.from.Format(time.RFC3339))
	}
	return Refusef(BadKey, "the key of %s expired at %s", textfile.Quote(w.issuer), w.to.Format(time.RFC3339))
}

// checkPath refuses a certificate that is out of date, or whose key is revoked.
func (c *Case) checkPath(at time.Time) error {
	for _, cert := range c.path {
		if at.Before(cert.NotBefore) || at.After(cert.NotAfter) {
			return Refusef(BadKey, "the certificate of %s is not valid at %s", cert.Subject, at.Format(time.RFC3339))
		}
		if key, err := identity.NewPublicKey(cert.PublicKey); err == nil && c.policy.isRevoked(key) {
			if err := c.guard(Refusef(BadKey, "the key %s of the certificate of %s is revoked", key.DID(), cert.Subject)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Administered reports whether someone can replace the policy, now and for good.
func (p *Policy) Administered() bool { return p.administeredFrom(time.Now()) }

func (p *Policy) administeredFrom(at time.Time) bool {
	lasts := func(pins []pin) bool {
		return len(pins) == 0 || slices.ContainsFunc(pins, func(w pin) bool { return w.covers(at) && w.to.IsZero() })
	}
	return slices.ContainsFunc(p.administrators, func(key *identity.PublicKey) bool {
		own, borrowed := p.pinsOf(key.DID(), key)
		return lasts(own) && lasts(borrowed)
	})
}
