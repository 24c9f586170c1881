package policy

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

// Sources supplies the keys that are not in the policy. A nil member has none.
type Sources struct {
	// Web resolves a did:web that the policy names.
	Web func(did string) ([]identity.Key, error)
	// Handovers yields the keys that logged receipts, earlier in the chain of
	// this one, have handed the chain over to.
	Handovers func(receipt.Summary) iter.Seq2[api.ResolvedKey, error]
}

// Recorded returns sources that repeat what was resolved for a logged entry.
func Recorded(resolved api.Resolved) Sources {
	return Sources{
		Web: func(did string) (keys []identity.Key, _ error) {
			for _, k := range resolved.Keys {
				if k.Identity == did && k.Rotation == 0 {
					public, err := identity.ParsePublicKey([]byte(k.Key))
					if err != nil {
						return nil, err
					}
					keys = append(keys, identity.Key{ID: k.Name, Public: public})
				}
			}
			if keys == nil {
				return nil, fmt.Errorf("%w for %s: none was stored with the entry", identity.ErrNoKey, textfile.Quote(did))
			}
			return keys, nil
		},
		Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
			return Listed(slices.DeleteFunc(slices.Clone(resolved.Keys), func(k api.ResolvedKey) bool { return k.Identity != s.Signer || k.Rotation == 0 }))
		},
	}
}

// Listed yields handovers that are known already, the last first.
func Listed(keys []api.ResolvedKey) iter.Seq2[api.ResolvedKey, error] {
	return func(yield func(api.ResolvedKey, error) bool) {
		for i := len(keys) - 1; i >= 0 && yield(keys[i], nil); {
			i--
		}
	}
}

// A resolver resolves identities as the policy says, for one case.
type resolver struct {
	*Case
	sources Sources
}

// Resolve includes revoked and expired keys, so that a refusal can say that a
// key is revoked rather than that a signature is wrong.
func (r resolver) Resolve(id string) ([]identity.Key, error) {
	is := r.policy.issuers.find(id)
	switch {
	case is == nil:
		return nil, fmt.Errorf("%w for %s: the log's policy does not list it; an administrator can add it with `scitt-cli policy add-key`", identity.ErrNoKey, textfile.Quote(id))
	case identity.HoldsKey(id):
		return r.policy.dids.Resolve(id)
	case len(is.Keys) > 0:
		keys := make([]identity.Key, len(is.Keys))
		for i, k := range is.Keys {
			keys[i] = identity.Key{ID: strings.TrimPrefix(strings.TrimPrefix(k.ID, id+"#"), "#"), Public: k.Key.PublicKey}
		}
		return keys, nil
	case len(is.X509Roots.all) > 0 && id == r.Statement.Issuer && r.issuerKey != nil:
		// The issuer's own receipt may be signed by the certified key.
		return []identity.Key{{Public: r.issuerKey}}, nil
	case len(is.X509Roots.all) > 0:
		return nil, fmt.Errorf("%w for %s: the policy knows it by an X.509 root, so it must sign the statement with x5chain or x5t", identity.ErrNoKey, textfile.Quote(id))
	case r.sources.Web == nil:
		return nil, fmt.Errorf("%w for %s: did:web is not being resolved", identity.ErrNoKey, textfile.Quote(id))
	}
	keys, err := r.sources.Web(id)
	for _, k := range keys {
		r.remember(api.ResolvedKey{Identity: id, Name: k.ID, Key: k.Public.DID()})
	}
	return keys, err
}

func (c *Case) remember(k api.ResolvedKey) {
	if !slices.Contains(c.Resolved.Keys, k) {
		c.Resolved.Keys = append(c.Resolved.Keys, k)
	}
}

// roots returns the X.509 roots of an issuer. The policy ties a root to an
// issuer that it names in full; under a pattern, the certificate must.
func (p *Policy) roots(id string) []verify.Root {
	is := p.issuers.find(id)
	if is == nil {
		return nil
	}
	var roots []verify.Root
	for _, cert := range is.X509Roots.all {
		root := verify.Root{Certificate: cert}
		if is.ID.exact() {
			root.Issuer = id
		}
		roots = append(roots, root)
	}
	return roots
}

// followHandovers tries a receipt that its signer's own keys do not verify
// under the keys that its chain has rotated to.
func (r resolver) followHandovers(opts receipt.Options) (receipt.Report, bool, error) {
	is := r.policy.issuers.find(r.Summary.Signer)
	// A revoked key may have handed the chain over to a thief's.
	if r.sources.Handovers == nil || is == nil || r.anyRevoked(is) {
		return receipt.Report{}, false, nil
	}
	for k, err := range r.sources.Handovers(*r.Summary) {
		if err != nil {
			return receipt.Report{}, false, err
		}
		key, err := identity.ParsePublicKey([]byte(k.Key))
		if err != nil {
			return receipt.Report{}, false, err
		}
		opts.ChainKey = key
		if report := r.VerifyPayload(opts); report.Check(receipt.CheckSignature).Result == receipt.Passed {
			r.remember(k)
			return report, true, nil
		}
	}
	return receipt.Report{}, false, nil
}

func (r resolver) anyRevoked(is *issuer) bool {
	own, _ := r.Resolve(r.Summary.Signer) // with no keys, none is revoked
	return slices.ContainsFunc(own, func(k identity.Key) bool { return r.policy.isRevoked(k.Public) }) ||
		slices.ContainsFunc(is.Keys, func(k pinnedKey) bool { return k.Revoked })
}

// checkKey refuses a key that is revoked, or is pinned only for other times.
func (p *Policy) checkKey(s receipt.Signature, at time.Time) error {
	if p.isRevoked(s.Key) {
		return Refusef(BadKey, "the key %s of %s is revoked", s.Key.DID(), textfile.Quote(s.Signer))
	}
	is := p.issuers.find(s.Signer)
	if is == nil {
		return nil
	}
	var refusal error
	for _, k := range is.Keys {
		switch {
		case !k.Key.Equal(s.Key):
		case at.Before(k.NotBefore.at):
			refusal = Refusef(BadKey, "the key of %s is not valid before %s", textfile.Quote(s.Signer), k.NotBefore.at.Format(time.RFC3339))
		case !k.NotAfter.at.IsZero() && at.After(k.NotAfter.at):
			refusal = Refusef(BadKey, "the key of %s expired at %s", textfile.Quote(s.Signer), k.NotAfter.at.Format(time.RFC3339))
		default:
			return nil
		}
	}
	return refusal
}
