// Package agentreceipt makes and checks Agent Receipts, versions 0.1.0 to
// 0.7.0: verifiable credentials, one for each action, linked in a hash chain.
//
// [Parse] and [Receipt.Verify] check one receipt, and [VerifyChain] a stream of
// them. A [Chain] applies the chain rules alone, to summaries of receipts that
// were verified earlier. [Sign] starts a chain and [Continue] extends it.
//
// Signature and hash cover the RFC 8785 form of all but "proof". Emitters
// disagree on whether members that are null belong in that form, so a signature
// or link is tried first without them and then over the receipt as written.
// The receipt's own hash is always that of the first form.
//
// Since anyone can edit "proof", keys are looked up by issuer.id alone.
package agentreceipt

import (
	"slices"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/receipt"
)

// Name is the name of this format.
const Name = "agent-receipt"

// The format's own codes for a fault, as found in [receipt.Check.Code].
const (
	CodeMalformed        = "MALFORMED_RECEIPT"
	CodeUnresolvableDID  = "UNRESOLVABLE_DID"
	CodeInvalidSignature = "INVALID_SIGNATURE"
	CodeInvalidTimestamp = "INVALID_TIMESTAMP"
)

// The codes of warnings about one receipt.
const (
	WarnRiskBelowFloor    = "risk_below_floor"            // lower than the taxonomy's level for the action
	WarnUnknownActionType = "unknown_action_type"         // not in the taxonomy
	WarnUnknownMember     = "unknown_member"              // not defined by the format
	WarnNonstandardValue  = "nonstandard_value"           // an ID with no UUID, an unlisted principal type, an early name
	WarnForeignMethod     = "foreign_verification_method" // proof.verificationMethod is not under issuer.id
	WarnSignedNulls       = "signed_nulls"                // the signature covers members that are null
)

// The names of checks, besides [receipt.CheckSignature].
const (
	CheckSchema             = "receipt_schema"
	CheckKeyRotation        = "key_rotation"
	CheckResponse           = "response_hash"
	CheckTimestamp          = "trusted_timestamp"
	CheckTimestampAuthority = "timestamp_authority"
	CheckChain              = "chain"
	CheckLength             = "chain_length"
	CheckFinalHash          = "chain_final_hash"
	CheckTerminal           = "chain_terminal"
	CheckDelegation         = "delegation"
)

const hashPrefix = "sha256:"

// Format describes this format to a verifier.
func Format() receipt.Format {
	return receipt.Format{
		Name:      Name,
		Warnings:  []string{WarnRiskBelowFloor, WarnUnknownActionType, WarnUnknownMember, WarnNonstandardValue, WarnForeignMethod, WarnSignedNulls},
		Resembles: resembles,
		Lookalike: lookalike,
		Parse:     func(data []byte) (receipt.Receipt, error) { return Parse(data) },
		Malformed: CodeMalformed,
	}
}

func resembles(o receipt.Outline) bool {
	return hasType(o) || hasContext(o) || o.Mentions("credentialSubject", `"previous_receipt_hash"`) ||
		o.Mentions("id", `"urn:receipt:`) && o.Count("@context", "credentialSubject") > 0
}

func hasType(o receipt.Outline) bool {
	return o.Mentions("type", `"`+receiptType+`"`) || o.Mentions("type", `"`+earlyType+`"`)
}

func hasContext(o receipt.Outline) bool {
	return o.Mentions("@context", "agentreceipts.ai") || o.Mentions("@context", earlyContext)
}

// lookalike leaves other credentials and presentations alone. No one sign is
// enough: a shop's receipts too have IDs, and may be chained.
func lookalike(o receipt.Outline) bool {
	parts := 3
	switch typed, inContext := hasType(o), hasContext(o); {
	case typed && (inContext || o.Mentions("type", `"`+credentialType+`"`)):
		return false
	case typed || inContext:
		parts = 1
	}
	return o.Inside("credentialSubject").Fewer(parts, "principal", "action", "outcome", "chain")
}

// A Receipt is a well-formed Agent Receipt.
type Receipt struct {
	summary           receipt.Summary
	warnings, remarks []receipt.Warning
	// forms holds all but the proof: without nulls, then as written if that differs.
	forms     []form
	method    string
	signature []byte
	token     *string // action.trusted_timestamp
	rotation  *rotation
}

// A form is one reading of what the issuer signed.
type form struct {
	body      jsontree.Value
	canonical []byte
}

// Parse reads a receipt and checks it against the schema. It does not verify it.
func Parse(data []byte) (*Receipt, error) {
	written, err := jsontree.Parse(data)
	if err != nil {
		return nil, err
	}
	bare, hadNulls := dropNulls(written, requiredNull)
	r := &Receipt{summary: receipt.Summary{Format: Name, Chain: new(receipt.Link)}}
	if err := r.read(bare); err != nil {
		return nil, err
	}
	r.forms = []form{newForm(bare)}
	r.summary.Hash = digest.Hex(r.forms[0].canonical)
	r.summary.Digest = r.summary.Hash
	if err := r.forms[0].body.Exact(); err != nil {
		r.warn(receipt.WarnLooseNumber, "anyone could have changed a number: %v", err)
	}
	if hadNulls {
		if f := newForm(written); !slices.Equal(f.canonical, r.forms[0].canonical) {
			r.forms = append(r.forms, f)
			r.summary.Chain.AltHash = digest.Hex(f.canonical)
		}
	}
	return r, nil
}

func newForm(document jsontree.Value) form {
	body := document.Without("proof")
	return form{body, body.Canonical()}
}

// requiredNull is the path of the one member that may be null.
var requiredNull = []string{"credentialSubject", "chain", "previous_receipt_hash"}

// dropNulls removes the object members that are null, at any depth, except the
// one at the path keep. It reports whether it removed any.
func dropNulls(v jsontree.Value, keep []string) (jsontree.Value, bool) {
	out, changed := v, false
	for i, item := range v.Items {
		if item, ok := dropNulls(item, nil); ok {
			if !changed {
				out.Items, changed = slices.Clone(v.Items), true
			}
			out.Items[i] = item
		}
	}
	for i, m := range v.Members {
		var rest []string
		onPath := len(keep) > 0 && keep[0] == m.Name
		if onPath {
			rest = keep[1:]
		}
		drop := m.Value.Kind == jsontree.Null && (!onPath || len(rest) > 0)
		value, below := dropNulls(m.Value, rest)
		if !changed && (drop || below) {
			out.Members, changed = append(make([]jsontree.Member, 0, len(v.Members)), v.Members[:i]...), true
		}
		if changed && !drop {
			out.Members = append(out.Members, jsontree.Member{Name: m.Name, Value: value})
		}
	}
	return out, changed
}

// Summary implements [receipt.Receipt].
func (r *Receipt) Summary() receipt.Summary {
	s := r.summary
	s.Chain = new(*s.Chain)
	if s.Chain.Parent != nil {
		s.Chain.Parent = new(*s.Chain.Parent)
	}
	s.Unsigned = []string{"proof.created", "proof.verificationMethod"}
	return s
}

// Hash returns the hash of a JSON value as the format writes it, for an
// action's parameters or its response. Redact secrets first. It refuses a number
// that RFC 8785 would round, such as a 64-bit ID.
func Hash(json []byte) (string, error) {
	v, err := jsontree.ParseHashable(json)
	if err != nil {
		return "", err
	}
	return hashPrefix + digest.Hex(v.Canonical()), nil
}
