package policy

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/scittd/scittd/internal/base/textfile"
)

// Reinstates describes a key that the policy in force has taken away and that
// this draft would give back, as one made from an older policy does. It returns
// "" if there is none. It reads the earlier policies only if the draft adds keys.
func (p *Policy) Reinstates(current *Policy, earlier iter.Seq2[*Policy, error], at time.Time) (string, error) {
	for _, key := range slices.Sorted(maps.Keys(current.revoked)) {
		if !p.revoked[key] {
			return "the revoked key " + key, nil
		}
	}
	added, held := p.grants(), current.grants()
	for _, key := range slices.Sorted(maps.Keys(current.pins)) {
		pins := current.pins[key]
		expired := !slices.ContainsFunc(pins, func(w pin) bool { return w.to.IsZero() || !at.After(w.to) })
		// Without its pins, a key is still good as a did:key or an administrator.
		usable := checkPins(p.pins[key], at) == nil && (len(p.pins[key]) > 0 || p.issuers.find(key) != nil || added[grant{key: key}])
		if expired && usable && !p.revoked[key] {
			return "the expired key " + key, nil
		}
	}
	maps.DeleteFunc(added, func(g grant, _ bool) bool { return held[g] })
	if len(added) == 0 {
		return "", nil
	}
	for old, err := range earlier {
		if err != nil {
			return "", err
		}
		for g := range old.grants() {
			if added[g] {
				return g.String(), nil
			}
		}
	}
	return "", nil
}

// A grant is a key of an issuer or, with no issuer, of an administrator.
type grant struct{ issuer, key string }

func (g grant) String() string {
	if g.issuer == "" {
		return "the removed administrator " + g.key
	}
	return fmt.Sprintf("the removed key %s of %s", g.key, textfile.Quote(g.issuer))
}

func (p *Policy) grants() map[grant]bool {
	grants := map[grant]bool{}
	for _, key := range p.administrators {
		grants[grant{key: key.DID()}] = true
	}
	for key, pins := range p.pins {
		for _, w := range pins {
			if !p.revoked[key] {
				grants[grant{w.issuer, key}] = true
			}
		}
	}
	return grants
}
