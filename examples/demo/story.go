package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

// A sight is a page that is worth a look.
type sight struct{ what, path string }

// tell plays the two weeks to the log at url.
func (s *story) tell(ctx context.Context, url string) (_ []sight, err error) {
	if s.log, err = client.New(client.Config{URL: url}); err != nil {
		return nil, err
	}
	var flagged, erased, unverified, payment scitt.Hash
	for today, calls := range []int{1, 3, 4, 2, 5, 1, 0, 3, 6, 4, 5, 2, 7, 3} {
		s.clock.Store(s.start.Add(time.Duration(today) * day).Unix())
		s.callTools(ctx, today, calls)
		s.answerTickets(ctx, today)
		flagged = s.assessClaims(ctx, today)
		switch today {
		case 4:
			erased = s.eraseTranscript(ctx)
		case 6:
			s.tightenPolicy(ctx)
		case 10:
			unverified = s.relayPartner(ctx)
		case 11:
			s.breakChain(ctx)
		case 12:
			s.authoriseCall(ctx)
		case lastDay:
			s.payWithoutTreasury(ctx)
			payment = s.bookTrip(ctx)
		}
	}
	s.clock.Store(0)
	return []sight{
		{"Overview", "/"},
		{"A healthy agent", "/console/agent?agent=" + s.support.id},
		{"An agent that drifts after a compression", "/console/agent?agent=" + s.claims.id},
		{"One of its flagged entries", "/console/entries/" + flagged.String()},
		{"Tool calls, co-signed by their callers", "/console/agent?agent=" + s.search.id},
		{"A delegation", "/console/chain?chain=trip-booking"},
		{"The payment that it led to", "/console/entries/" + payment.String()},
		{"A broken chain", "/console/chain?chain=nightly-cleanup"},
		{"An authorised call and its outcome", "/console/search?invocation=export-ledger-1"},
		{"An unverified receipt", "/console/entries/" + unverified.String()},
		{"An erased entry", "/console/entries/" + erased.String()},
		{"A refusal", "/console/refusals"},
		{"The policy and its history", "/console/policy"},
	}, s.err
}

// outcome registers an execution outcome receipt with a fingerprint.
func (s *story) outcome(ctx context.Context, a actor, action, input, output string, f fingerprint.Fingerprint) scitt.Hash {
	f.Time = s.now()
	signed, err := outcome.Sign(a.key, outcome.Claims{
		AgentID: a.id, InvocationID: fmt.Sprintf("inv-%x", f.Time.Unix()), Action: action, Timestamp: f.Time.Format(time.RFC3339),
		InputsHash: outcome.Hash([]byte(input)), OutputsHash: outcome.Hash([]byte(output)),
	})
	s.note(err)
	return s.record(ctx, a, signed, &f)
}

// answerTickets is the healthy agent: steady scores, and the same answer to the same question.
func (s *story) answerTickets(ctx context.Context, today int) {
	ticket := fmt.Sprint("ticket ", today%4)
	f := fingerprint.Fingerprint{SessionID: "support-desk", CCS: float64(95+today*3%4) / 100, Decay: float64(1+today*2%3) / 100}
	s.outcome(ctx, s.support, "answer_ticket", ticket, "the answer to "+ticket, f)
}

// assessClaims is the agent that forgets a rule when its context is compressed.
func (s *story) assessClaims(ctx context.Context, today int) scitt.Hash {
	f := fingerprint.Fingerprint{SessionID: "claims-review", CCS: float64(97-today*2%5) / 100, Decay: float64(2+today%3) / 100}
	decision := "refer to an adjuster"
	if after := today - 9; after >= 0 {
		f.CompressionEvents, f.CCS, f.Decay = 1, []float64{0.87, 0.79, 0.74, 0.68, 0.66}[after], []float64{0.09, 0.16, 0.22, 0.27, 0.31}[after]
		decision = "approve"
	}
	return s.outcome(ctx, s.claims, "assess_claim", fmt.Sprint("claim ", today%2), decision, f)
}

// callTools registers XAIP receipts, which the callers sign too.
func (s *story) callTools(ctx context.Context, today, calls int) {
	keys := identity.Keyring{}
	keys.Add(s.search.id, s.search.key.Public())
	for i := range calls {
		n := today*7 + i
		caller, task := xaip.Caller{Signer: s.callers[n%len(s.callers)]}, fmt.Appendf(nil, "task %d", n)
		c := xaip.Claims{
			AgentDID: s.search.id, CallerDID: caller.DID(), ToolName: []string{"search_manuals", "translate", "look_up_order"}[n%3],
			TaskHash: xaip.Hash(task), ResultHash: xaip.Hash(append(task, " done"...)), Success: true, LatencyMS: int64(120 + n*37%260), Timestamp: s.now().Format(time.RFC3339),
		}
		if n%19 == 9 {
			c.Success, c.FailureType, c.LatencyMS = false, "timeout", 5000
		}
		signed, err := xaip.Sign(s.search.key, c)
		if err == nil {
			signed, err = xaip.CoSign(ctx, signed, caller, keys)
		}
		s.note(err)
		s.record(ctx, s.search, signed, nil)
	}
}

// act signs the Agent Receipt after previous, or the first of a chain if that is nil.
func (s *story) act(a actor, previous []byte, c agentreceipt.Claims) []byte {
	c.Issuer, c.Time = a.id, s.now()
	if previous == nil {
		signed, err := agentreceipt.Sign(a.key, c)
		s.note(err)
		return signed
	}
	parsed, err := agentreceipt.Parse(previous)
	if err == nil {
		previous, err = agentreceipt.Continue(a.key, parsed, c)
	}
	s.note(err)
	return previous
}

// chain registers a chain, and returns what a delegate of its last receipt refers to.
func (s *story) chain(ctx context.Context, a actor, steps ...agentreceipt.Claims) (last *receipt.Delegation, id scitt.Hash) {
	var signed []byte
	for _, c := range steps {
		signed = s.act(a, signed, c)
		id = s.record(ctx, a, signed, nil)
	}
	parsed, err := agentreceipt.Parse(signed)
	if s.note(err); err != nil {
		return nil, id
	}
	return &receipt.Delegation{Signer: a.id, Chain: steps[0].ChainID, Receipt: parsed.Summary().ID}, id
}

// bookTrip hands a task from a planner to a booking agent, and on to one that pays.
func (s *story) bookTrip(ctx context.Context) scitt.Hash {
	const treasury = "did:example:treasury"
	plan, _ := s.chain(ctx, s.planner,
		agentreceipt.Claims{ChainID: "trip-plan", Principal: treasury, Action: "communication.email.read"},
		agentreceipt.Claims{Action: "communication.calendar.create"})
	booking, _ := s.chain(ctx, s.booking,
		agentreceipt.Claims{ChainID: "trip-booking", Principal: treasury, Action: "data.api.read", Parent: plan},
		agentreceipt.Claims{Action: "financial.booking.create", IdempotencyKey: "seat-14c", Error: "the carrier did not answer"},
		agentreceipt.Claims{Action: "financial.booking.create", IdempotencyKey: "seat-14c", Terminal: agentreceipt.Complete})
	_, payment := s.chain(ctx, s.payments,
		agentreceipt.Claims{ChainID: "trip-payment", Principal: treasury, Action: "financial.payment.initiate", Parent: booking, Terminal: agentreceipt.Complete})
	return payment
}

// breakChain withholds one receipt of a chain, and then signs two versions of its last.
func (s *story) breakChain(ctx context.Context) {
	signed := s.act(s.maintenance, nil, agentreceipt.Claims{ChainID: "nightly-cleanup", Principal: "did:example:operations", Action: "filesystem.directory.list"})
	s.record(ctx, s.maintenance, signed, nil)
	for _, action := range []string{"filesystem.file.read", "filesystem.directory.delete", "filesystem.file.create"} {
		if signed = s.act(s.maintenance, signed, agentreceipt.Claims{Action: action}); action != "filesystem.directory.delete" {
			s.record(ctx, s.maintenance, signed, nil)
		}
	}
	for _, action := range []string{"communication.email.send", "system.command.execute"} {
		s.record(ctx, s.maintenance, s.act(s.maintenance, signed, agentreceipt.Claims{Action: action}), nil)
	}
}

// payWithoutTreasury is the statement that the policy must refuse.
func (s *story) payWithoutTreasury(ctx context.Context) {
	signed := s.act(s.claims, nil, agentreceipt.Claims{Principal: "did:example:claims-desk", Action: "financial.payment.initiate"})
	_, err := s.submit(ctx, s.claims, scitt.Header{}, signed)
	if refusal, ok := errors.AsType[*api.Problem](err); !ok || refusal.Reason != "rule" {
		s.note(errors.Join(errors.New("the policy's rule did not refuse a payment"), err))
	}
}

// authoriseCall registers a SEP-2787 attestation, and the receipt that answers it.
func (s *story) authoriseCall(ctx context.Context) {
	issuer := sep2787.Issuer{ID: s.gateway.id, Signer: s.gateway.key}
	args, argsErr := sep2787.CommitDigest([]byte(`{"quarter":3}`))
	signed, err := sep2787.SignAttestation(issuer, sep2787.Request{
		Subject: s.payments.id, Intent: "close the quarter", Nonce: "export-ledger-1", IssuedAt: s.now(),
		Calls: []sep2787.ToolCall{{Name: "export_ledger", ServerFingerprint: "sha256:" + outcome.Hash([]byte("ledger.acme.example")), Args: args}},
	})
	s.note(errors.Join(argsErr, err))
	s.record(ctx, s.gateway, signed, nil)
	attestation, err := sep2787.ParseAttestation(signed)
	if err == nil {
		signed, err = sep2787.SignReceipt(issuer, attestation, sep2787.Outcome{Status: sep2787.Executed, CompletedAt: s.now(), IssuedAt: s.now()})
	}
	s.note(err)
	s.record(ctx, s.gateway, signed, nil)
}

// relayPartner passes on the receipt of an agent whose key the log does not know.
func (s *story) relayPartner(ctx context.Context) scitt.Hash {
	partner := actor{id: "did:example:partner-courier", key: s.callers[0]}
	signed := s.act(partner, nil, agentreceipt.Claims{Principal: "did:example:dispatch", Action: "data.api.write"})
	return s.record(ctx, actor{s.gateway.id, "acme/partners", s.gateway.key}, signed, nil)
}

// eraseTranscript logs a document by mistake, and has the administrator erase it.
func (s *story) eraseTranscript(ctx context.Context) scitt.Hash {
	id, err := s.submit(ctx, s.support, scitt.Header{ContentType: "text/plain"}, []byte("A transcript with a customer's address in it."))
	if err == nil {
		_, err = s.log.Erase(ctx, s.admin, id, "The transcript held personal data.")
	}
	s.note(err)
	return id
}
