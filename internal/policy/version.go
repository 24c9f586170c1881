package policy

import (
	"errors"
	"fmt"

	"github.com/scittd/scittd/pkg/verify"
)

// terms are what depends on the version of a policy.
type terms struct {
	// strict says that the rules of version 2 apply.
	strict bool

	openToReaders               bool
	requireKeyID, requireClaims bool
	unboundErasures             bool
}

// The values of readers.
const readersScoped, readersAuthenticated = "scoped", "authenticated"

func termsOf(doc document) (terms, error) {
	if err := chooseOne(&doc.Readers, readersScoped, readersAuthenticated); err != nil {
		return terms{}, err
	}
	t := terms{
		strict:        doc.Version >= 2,
		openToReaders: doc.Readers.text == readersAuthenticated,
		requireKeyID:  doc.RequireKeyID, requireClaims: doc.RequireClaims,
		unboundErasures: doc.Version == 1 || doc.AllowUnboundErasures,
	}
	if doc.Version < 1 {
		return t, errors.New("it must say version: 2, or version: 1 for the older rules")
	}
	for _, newer := range []struct {
		name string
		used bool
	}{
		{"readers", doc.Readers.line != 0}, {"require_kid", doc.RequireKeyID},
		{"require_cwt_claims", doc.RequireClaims}, {"allow_unbound_erasures", doc.AllowUnboundErasures},
	} {
		if newer.used && !t.strict {
			return t, fmt.Errorf("%s needs version: 2", newer.name)
		}
	}
	return t, nil
}

// Strict reports whether the policy has the rules of version 2.
func (p *Policy) Strict() bool { return p.strict }

// Rules returns the verifier's rules for statements under this policy.
func (p *Policy) Rules() verify.Rules {
	if p.strict {
		return verify.RulesV2
	}
	return verify.RulesV1
}

// OpenToReaders reports whether every authenticated reader may read the log's
// policies, whatever its scope.
func (p *Policy) OpenToReaders() bool { return p.openToReaders }
