package policy

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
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
		Web: func(did string) ([]identity.Key, error) {
			keys, err := webKeys(resolved, did)
			if keys == nil && err == nil {
				err = fmt.Errorf("%w for %s: none was stored with the entry", identity.ErrNoKey, textfile.Quote(did))
			}
			return keys, err
		},
		Handovers: func(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
			return Listed(slices.DeleteFunc(slices.Clone(resolved.Keys), func(k api.ResolvedKey) bool { return k.Identity != s.Signer || k.Rotation == 0 }))
		},
	}
}

// webKeys returns the keys that were resolved for a did:web.
func webKeys(resolved api.Resolved, did string) (keys []identity.Key, _ error) {
	for _, k := range resolved.Keys {
		if k.Identity == did && k.Rotation == 0 {
			public, err := identity.ParsePublicKey([]byte(k.Key))
			if err != nil {
				return nil, err
			}
			keys = append(keys, identity.Key{ID: k.Name, Public: public, NotBefore: fromUnix(k.NotBefore), NotAfter: fromUnix(k.NotAfter)})
		}
	}
	return keys, nil
}

// toUnix keeps 0 for no bound, so a bound at the epoch itself moves by a second.
func toUnix(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return cmp.Or(t.Unix(), -1)
}

func fromUnix(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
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
		return nil, unlisted(id)
	case identity.HoldsKey(id):
		return r.policy.dids.Resolve(id)
	case len(is.Keys) > 0:
		keys := make([]identity.Key, len(is.Keys))
		for i, k := range is.Keys {
			keys[i] = identity.Key{ID: strings.TrimPrefix(strings.TrimPrefix(k.ID, id+"#"), "#"), Public: k.Key.PublicKey}
		}
		return keys, nil
	case is.certified() && id == r.Statement.Issuer && r.issuerKey != nil:
		// The issuer's own receipt may be signed by the certified key.
		return []identity.Key{{Public: r.issuerKey}}, nil
	case is.certified():
		return nil, fmt.Errorf("%w for %s: the policy knows it by an X.509 root, so it must sign the statement with x5chain or x5t, and send the whole chain", identity.ErrNoKey, textfile.Quote(id))
	case r.sources.Web == nil:
		return nil, fmt.Errorf("%w for %s: did:web is not being resolved", identity.ErrNoKey, textfile.Quote(id))
	}
	keys, err := r.sources.Web(id)
	for _, k := range keys {
		resolved := api.ResolvedKey{Identity: id, Name: k.ID, Key: k.Public.DID()}
		if r.policy.strict {
			resolved.NotBefore, resolved.NotAfter = toUnix(k.NotBefore), toUnix(k.NotAfter)
		}
		r.remember(resolved)
	}
	return keys, err
}

// certified reports whether the issuer's keys come from certificates.
func (is *issuer) certified() bool {
	return len(is.X509Roots.all) > 0 || strings.HasPrefix(is.ID.Text, didX509)
}

func unlisted(id string) error {
	return fmt.Errorf("%w for %s: the log's policy does not list it; an administrator can add it with `scitt-cli policy add-key`", identity.ErrNoKey, textfile.Quote(id))
}

func (c *Case) remember(k api.ResolvedKey) {
	if !slices.Contains(c.Resolved.Keys, k) {
		c.Resolved.Keys = append(c.Resolved.Keys, k)
	}
}

// roots returns the X.509 roots of a statement's issuer. The policy ties a root
// to an issuer that it names in full; under a pattern, the certificate must.
func (is *issuer) roots(s *scitt.Statement) (roots []verify.Root) {
	certs := is.X509Roots.all
	if len(certs) == 0 && len(is.Keys) == 0 && is.certified() && len(s.Certificates) > 1 {
		// A did:x509 holds the hash of its authority, which must turn up in the path.
		if last, err := x509.ParseCertificate(s.Certificates[len(s.Certificates)-1]); err == nil {
			certs = []*x509.Certificate{last}
		}
	}
	for _, cert := range certs {
		root := verify.Root{Certificate: cert}
		if !is.ID.Open {
			root.Issuer = s.Issuer
		}
		roots = append(roots, root)
	}
	return roots
}
