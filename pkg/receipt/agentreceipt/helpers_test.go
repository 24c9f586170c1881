package agentreceipt

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

const user, read = "did:web:example.com", "data.api.read"

var (
	someHash = hashPrefix + digest.Hex(nil)
	someID   = receiptIDPrefix + newUUID()
)

func newKey() *identity.Signer { return testenv.Must(identity.Generate(identity.Ed25519)) }

func parse(data []byte) *Receipt { return testenv.Must(Parse(data)) }

func tree(data []byte) jsontree.Value { return testenv.Must(jsontree.Parse(data)) }

func quoted(s string) string { return string(jsontree.Text(s).Compact()) }

func trusting(issuer string, key *identity.PublicKey) receipt.Options {
	return receipt.Options{Keys: identity.Keyring{issuer: {{Public: key}}}}
}

// extend appends to a chain one receipt for each of the claims.
func extend(chain [][]byte, signer *identity.Signer, claims ...Claims) [][]byte {
	chain = slices.Clone(chain)
	for _, c := range claims {
		if c.NextKey == nil {
			c.Action = cmp.Or(c.Action, read)
		}
		if len(chain) == 0 {
			c.Principal = cmp.Or(c.Principal, user)
			chain = append(chain, testenv.Must(Sign(signer, c)))
		} else {
			chain = append(chain, testenv.Must(Continue(signer, parse(chain[len(chain)-1]), c)))
		}
	}
	return chain
}

func one(signer *identity.Signer, c Claims) []byte { return extend(nil, signer, c)[0] }

// edit sets the member at a dotted path to some JSON, or removes it if that is
// empty. A leading dot stands for credentialSubject.
func edit(data []byte, path, json string) []byte {
	if path[0] == '.' {
		path = "credentialSubject" + path
	}
	return set(tree(data), strings.Split(path, "."), json).Compact()
}

func set(v jsontree.Value, path []string, json string) jsontree.Value {
	switch {
	case len(path) > 1:
		return v.With(path[0], set(v.Get(path[0]), path[1:], json))
	case json == "":
		return v.Without(path[0])
	}
	return v.With(path[0], tree([]byte(json)))
}

// resign signs a receipt as it is written, whatever it says.
func resign(signer *identity.Signer, data []byte) []byte {
	signature := testenv.Must(signer.Sign(identity.EdDSA, tree(data).Without("proof").Canonical()))
	return edit(data, "proof.proofValue", quoted(encodeMultibase(signature)))
}

func wantFault(t *testing.T, report receipt.Report, verdict receipt.Verdict, name, code string) {
	t.Helper()
	if fault := report.Fault(); report.Verdict() != verdict || fault.Name != name || fault.Code != code {
		t.Errorf("got %s with %+v, want %s at %s %s", report.Verdict(), fault, verdict, name, code)
	}
}

// wantValid checks the verdict, and the codes of all warnings.
func wantValid(t *testing.T, report receipt.Report, warnings ...string) {
	t.Helper()
	testenv.OK(t, report.Err())
	if !slices.EqualFunc(report.Warnings, warnings, func(w receipt.Warning, code string) bool { return w.Code == code }) {
		t.Errorf("got the warnings %v, want %v", report.Warnings, warnings)
	}
}

func wantSkipped(t *testing.T, report receipt.Report, name, input string) {
	t.Helper()
	if c := report.Check(name); c.Result != receipt.NotChecked || c.Needs == nil || c.Needs.Input != input {
		t.Errorf("got %+v, want %s not checked for want of %s", c, name, input)
	}
}
