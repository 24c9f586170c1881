package agentreceipt

import "time"

// A document is the body of a new receipt. Receipts are never read into one,
// since that would lose the members that it lacks.
type document struct {
	Context []string `json:"@context"`
	ID      string   `json:"id"`
	Type    []string `json:"type"`
	Version string   `json:"version"`
	Issuer  struct {
		ID      string `json:"id"`
		Session string `json:"session_id,omitzero"`
	} `json:"issuer"`
	Issued  string `json:"issuanceDate"`
	Subject struct {
		Principal party `json:"principal"`
		Action    struct {
			ID     string `json:"id"`
			Type   string `json:"type"`
			Risk   string `json:"risk_level"`
			Target struct {
				System   string `json:"system,omitzero"`
				Resource string `json:"resource,omitzero"`
			} `json:"target,omitzero"`
			ParametersHash string `json:"parameters_hash,omitzero"`
			Time           string `json:"timestamp"`
			Token          []byte `json:"trusted_timestamp,omitzero"`
			IdempotencyKey string `json:"idempotency_key,omitzero"`
		} `json:"action"`
		Outcome struct {
			Status       string `json:"status"`
			Error        string `json:"error,omitzero"`
			Reverses     string `json:"reversal_of,omitzero"`
			ResponseHash string `json:"response_hash,omitzero"`
		} `json:"outcome"`
		Delegation struct {
			Chain     string `json:"parent_chain_id"`
			Receipt   string `json:"parent_receipt_id"`
			Delegator party  `json:"delegator"`
		} `json:"delegation,omitzero"`
		Chain struct {
			Sequence int64   `json:"sequence"`
			Previous *string `json:"previous_receipt_hash"`
			ID       string  `json:"chain_id"`
			Terminal bool    `json:"terminal,omitzero"`
			Status   string  `json:"status,omitzero"`
		} `json:"chain"`
		Rotation      *rotation `json:"keyRotation,omitzero"`
		CorrelationID string    `json:"correlation_id,omitzero"`
	} `json:"credentialSubject"`
}

type party struct {
	ID string `json:"id"`
}

func newDocument(c Claims, now time.Time, sequence int64, previous *string) *document {
	const layout = "2006-01-02T15:04:05.000Z"
	d := &document{
		Context: []string{credentialsContext, contextPrefix + contexts[signedVersion]},
		ID:      receiptIDPrefix + newUUID(),
		Type:    []string{credentialType, receiptType},
		Version: signedVersion,
		Issued:  now.UTC().Format(layout),
	}
	d.Issuer.ID, d.Issuer.Session = c.Issuer, c.Session
	d.Subject.Principal.ID, d.Subject.CorrelationID = c.Principal, c.CorrelationID

	action := &d.Subject.Action
	action.ID, action.Type, action.Risk = actionIDPrefix+newUUID(), c.Action, c.Risk
	action.Target.System, action.Target.Resource = c.System, c.Resource
	action.ParametersHash, action.IdempotencyKey = c.ParametersHash, c.IdempotencyKey
	action.Time = c.Time.UTC().Format(layout)

	outcome := &d.Subject.Outcome
	outcome.Status, outcome.Error = c.Status, c.Error
	outcome.Reverses, outcome.ResponseHash = c.Reverses, c.ResponseHash

	chain := &d.Subject.Chain
	chain.ID, chain.Sequence, chain.Previous = c.ChainID, sequence, previous
	chain.Terminal, chain.Status = c.Terminal != "", c.Terminal

	if p, delegation := c.Parent, &d.Subject.Delegation; p != nil {
		delegation.Chain, delegation.Receipt, delegation.Delegator.ID = p.Chain, p.Receipt, p.Signer
	}
	return d
}
