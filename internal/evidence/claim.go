package evidence

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A chainName is a chain's ID, which counts only together with its signer.
type chainName struct{ signer, id string }

func nameOf(s *receipt.Summary) chainName { return chainName{s.Signer, s.Chain.ID} }

// A claim is what a document says of itself that relates it to others. It serves
// to sort documents, and is never believed.
type claim struct {
	format string
	// summary is set for an attestation, and in part for a receipt of a chain.
	summary *receipt.Summary
}

func (c claim) chained() bool { return c.summary != nil && c.summary.Chain != nil }

// payload returns the receipt, or whatever else a statement carries.
func (d Document) payload() []byte {
	if !d.statement {
		return d.Data
	}
	if s, err := scitt.ParseStatement(d.Data); err == nil && s.PayloadHash == 0 {
		return s.Payload
	}
	return nil
}

func (d Document) claim() claim {
	payload := d.payload()
	c := claim{format: verify.FormatOf(payload)}
	if c.format == agentreceipt.Name {
		c.summary = placeOf(payload)
	}
	if c.summary == nil && (c.format == agentreceipt.Name || c.format == sep2787.AttestationName) {
		c.summary = summaryOf(payload)
	}
	return c
}

func summaryOf(payload []byte) *receipt.Summary {
	d, _ := verify.Decode(&scitt.Statement{Message: &scitt.Message{Payload: payload}}) // what is malformed has no summary
	return d.Summary
}

// placeOf reads an ordinary Agent Receipt's place, at a fraction of the cost of
// parsing it. It returns nil if there is more to know.
func placeOf(payload []byte) *receipt.Summary {
	var r struct {
		Issuer struct {
			ID string `json:"id"`
		} `json:"issuer"`
		Subject struct {
			Chain struct {
				ID       string `json:"chain_id"`
				Sequence int64  `json:"sequence"`
			} `json:"chain"`
			Delegation *struct{} `json:"delegation"`
			Rotation   *struct{} `json:"keyRotation"`
		} `json:"credentialSubject"`
	}
	err := json.Unmarshal(payload, &r, jsontext.AllowDuplicateNames(true))
	link := r.Subject.Chain
	if err != nil || r.Issuer.ID == "" || link.ID == "" || link.Sequence < 1 || r.Subject.Delegation != nil || r.Subject.Rotation != nil {
		return nil
	}
	return &receipt.Summary{Signer: r.Issuer.ID, Chain: &receipt.Link{ID: link.ID, Sequence: link.Sequence}}
}
