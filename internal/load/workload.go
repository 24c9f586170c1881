// Package load measures how fast a log registers statements.
package load

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Workload makes distinct statements, each with a fingerprint and a signed
// receipt, from a number of agents who each have a feed.
type Workload struct {
	format, feedPrefix string
	agents             []agent
}

type agent struct {
	envelope, receipt *identity.Signer
	caller            *identity.Signer
}

// A Request is one statement, ready to send, and then the answer to it.
type Request struct {
	ID               scitt.Hash
	Body, LogReceipt []byte
}

// NewWorkload makes keys for agents whose statements are signed by a kind of key.
func NewWorkload(format string, kind identity.Kind, agents int, feedPrefix string) (*Workload, error) {
	w := &Workload{format: format, feedPrefix: feedPrefix, agents: make([]agent, agents)}
	receiptKind := identity.Ed25519
	if format == sep2787.ReceiptName {
		receiptKind = identity.P256
	}
	for i := range w.agents {
		a := &w.agents[i]
		for key, kind := range map[**identity.Signer]identity.Kind{&a.envelope: kind, &a.receipt: receiptKind, &a.caller: identity.Ed25519} {
			var err error
			if *key, err = identity.Generate(kind); err != nil {
				return nil, err
			}
		}
		if kind == receiptKind {
			a.envelope = a.receipt
		}
	}
	return w, nil
}

// Make returns n new statements, made on every core.
func (w *Workload) Make(n int) ([]Request, error) {
	type made struct {
		s   *scitt.Statement
		err error
	}
	requests := make([]Request, 0, n)
	for m := range parallel.Map(parallel.Count(n), 0, func(i int) (m made) { m.s, m.err = w.statement(i % len(w.agents)); return m }) {
		if m.err != nil {
			return nil, m.err
		}
		requests = append(requests, Request{ID: m.s.ID(), Body: m.s.Bytes()})
	}
	return requests, nil
}

func (w *Workload) statement(number int) (*scitt.Statement, error) {
	a, unique := w.agents[number], rand.Text()
	payload, err := w.receipt(a, unique)
	if err != nil {
		return nil, err
	}
	f := fingerprint.Fingerprint{CCS: 0.94, Decay: 0.02, SessionID: fmt.Sprint("session-", number), Time: time.Now().Truncate(time.Second), Digest: outcome.Hash([]byte(unique))}
	header := scitt.Header{Feed: fmt.Sprint(w.feedPrefix, number), ContentType: api.TypeJSON}
	if header.Fingerprint, err = f.Encode(); err != nil {
		return nil, err
	}
	return scitt.Sign(a.envelope, header, payload)
}

func (w *Workload) receipt(a agent, unique string) ([]byte, error) {
	in, out := outcome.Hash([]byte("in "+unique)), outcome.Hash([]byte("out "+unique))
	switch w.format {
	case outcome.Name:
		return outcome.Sign(a.receipt, outcome.Claims{InvocationID: unique, Action: "summarise", InputsHash: in, OutputsHash: out, CredentialRef: "urn:credential:load"})
	case agentreceipt.Name:
		return agentreceipt.Sign(a.receipt, agentreceipt.Claims{Principal: "did:user:load", Action: "data.api.read", ParametersHash: "sha256:" + in})
	case xaip.Name:
		signed, err := xaip.Sign(a.receipt, xaip.Claims{CallerDID: a.caller.DID(), ToolName: "search", TaskHash: in, ResultHash: out, Success: true, LatencyMS: 40})
		if err != nil {
			return nil, err
		}
		return xaip.CoSign(context.Background(), signed, xaip.Caller{Signer: a.caller}, nil)
	case sep2787.ReceiptName:
		return answeredAttestation(sep2787.Issuer{ID: a.receipt.DID(), Signer: a.receipt}, unique)
	}
	return nil, fmt.Errorf("the format must be %s, %s, %s or %s", outcome.Name, agentreceipt.Name, xaip.Name, sep2787.ReceiptName)
}

func answeredAttestation(issuer sep2787.Issuer, unique string) ([]byte, error) {
	commitment, err := sep2787.CommitDigest(fmt.Appendf(nil, "%q", unique))
	if err != nil {
		return nil, err
	}
	call := sep2787.ToolCall{Name: "search", ServerFingerprint: commitment.ProjectionDigest, Args: commitment}
	data, err := sep2787.SignAttestation(issuer, sep2787.Request{Subject: "agent:load", Intent: "search", Calls: []sep2787.ToolCall{call}})
	if err != nil {
		return nil, err
	}
	attestation, err := sep2787.ParseAttestation(data)
	if err != nil {
		return nil, err
	}
	return sep2787.SignReceipt(issuer, attestation, sep2787.Outcome{Status: sep2787.Executed, Result: commitment})
}
