package agentreceipt

import (
	"cmp"
	"strings"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
)

func (r *Receipt) readSubject(subject jsontree.Field) {
	r.known(subject, "principal", "action", "intent", "outcome", "authorization", "delegation", "chain", "keyRotation", "correlation_id")
	r.readPrincipal(subject.Need("principal"))
	r.readAction(subject.Need("action"))
	r.readIntent(subject.Maybe("intent"))
	r.readOutcome(subject.Need("outcome"))
	r.readAuthorization(subject.Maybe("authorization"))
	r.readDelegation(subject.Maybe("delegation"))
	r.readChain(subject.Need("chain"))
	r.readRotation(subject.Maybe("keyRotation"))
	r.summary.Invocation = cmp.Or(subject.Maybe("correlation_id").NonEmpty(), r.summary.Invocation)
	r.checkTaxonomy(subject.Value.Get("action", "tool_name").Text)
}

func (r *Receipt) readPrincipal(principal jsontree.Field) {
	r.known(principal, "id", "type")
	r.summary.Principal = principal.Need("id").Text()
	if kind := principal.Maybe("type"); kind.Present() && kind.Text() != "HumanPrincipal" && kind.Text() != "OrganizationPrincipal" {
		r.warn(WarnNonstandardValue, "the principal's type %s is not HumanPrincipal or OrganizationPrincipal", textfile.Quote(kind.Text()))
	}
}

func (r *Receipt) readAction(action jsontree.Field) {
	r.known(action, "id", "type", "risk_level", "target", "parameters_hash", "parameters_disclosure",
		"peer_credential", "emitter_metadata", "timestamp", "trusted_timestamp", "idempotency_key", "tool_name")
	s := &r.summary
	s.Invocation = r.id(action.Need("id"), actionIDPrefix)
	s.Action = action.Need("type").NonEmpty()
	s.Risk = action.Need("risk_level").OneOf(riskLevels...)
	s.Time = action.Need("timestamp").Time()
	s.InputHash = optionalDigest(action.Maybe("parameters_hash"))
	s.Chain.IdempotencyKey = action.Maybe("idempotency_key").NonEmpty()
	if token := action.Maybe("trusted_timestamp"); token.Present() {
		r.token = new(token.Text())
	}

	target := action.Maybe("target")
	r.known(target, "system", "resource")
	maybeText(target, "resource", "system")
	if tool := action.Maybe("tool_name"); tool.Present() && tool.Value.Kind != jsontree.String {
		r.warn(WarnUnknownMember, "the format does not define a tool_name that is %v", tool.Value.Kind)
	}

	// Before 0.3.0 parameters were disclosed in the clear, as a map of strings.
	if disclosure := action.Maybe("parameters_disclosure"); disclosure.Maybe("recipients").Value.Kind == jsontree.Array {
		r.readEnvelope(disclosure)
	} else {
		for _, m := range disclosure.Value.Members {
			if m.Value.Kind != jsontree.String {
				disclosure.Failf("must be an encrypted envelope or hold only strings")
			}
		}
	}

	peer := action.Maybe("peer_credential")
	r.known(peer, "platform", "pid", "uid", "gid", "exe_path")
	peer.Need("platform").Text()
	peer.Need("pid").Int(-jsontree.MaxInt)
	peer.Maybe("uid").Int(0)
	peer.Maybe("gid").Int(0)
	peer.Maybe("exe_path").Text()

	emitter := action.Maybe("emitter_metadata")
	r.known(emitter, "drop_count")
	emitter.Maybe("drop_count").Int(0)
}

// readEnvelope checks the shape of an encrypted disclosure.
func (r *Receipt) readEnvelope(envelope jsontree.Field) {
	r.known(envelope, "v", "alg", "recipients", "ct")
	envelope.Need("v").OneOf("1")
	envelope.Need("alg").OneOf("hpke-x25519-hkdf-sha256-aes-256-gcm")
	envelope.Need("ct").Matching(func(s string) bool { return len(s) >= 24 && isBase64URL(s) }, "at least 24 characters of unpadded base64url")
	recipients := envelope.Need("recipients")
	if recipients.Is(jsontree.Array) && len(recipients.Value.Items) == 1 {
		recipient := recipients.Items()[0]
		r.known(recipient, "kid", "enc")
		recipient.Need("kid").NonEmpty()
		recipient.Need("enc").Matching(func(s string) bool { return len(s) == 43 && isBase64URL(s) }, "32 bytes in unpadded base64url")
	} else if recipients.Present() {
		recipients.Failf("must have exactly one element")
	}
}

func isBase64URL(s string) bool {
	return len(s)%4 != 1 && strings.Trim(s, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}

func (r *Receipt) readIntent(intent jsontree.Field) {
	r.known(intent, "conversation_hash", "prompt_preview", "prompt_preview_truncated", "reasoning_hash")
	optionalDigest(intent.Maybe("conversation_hash"))
	optionalDigest(intent.Maybe("reasoning_hash"))
	intent.Maybe("prompt_preview").Text()
	intent.Maybe("prompt_preview_truncated").Bool()
}

func (r *Receipt) readOutcome(outcome jsontree.Field) {
	r.known(outcome, "status", "error", "reversible", "reversal_method", "reversal_window_seconds",
		"reversal_of", "state_change", "response_hash", "response_disclosure")
	s := &r.summary
	s.Status = outcome.Need("status").OneOf(receipt.StatusSuccess, receipt.StatusFailure, receipt.StatusPending)
	s.Failure = outcome.Maybe("error").Text()
	s.OutputHash = optionalDigest(outcome.Maybe("response_hash"))
	s.Chain.Reverses = r.id(outcome.Maybe("reversal_of"), receiptIDPrefix)
	outcome.Maybe("reversible").Bool()
	outcome.Maybe("reversal_method").Text()
	outcome.Maybe("reversal_window_seconds").Int(0)
	r.readEnvelope(outcome.Maybe("response_disclosure"))

	change := outcome.Maybe("state_change")
	r.known(change, "before_hash", "after_hash")
	optionalDigest(change.Need("before_hash"))
	optionalDigest(change.Need("after_hash"))
}

func (r *Receipt) readAuthorization(grant jsontree.Field) {
	r.known(grant, "scopes", "granted_at", "expires_at", "grant_ref")
	grant.Maybe("scopes").AllText() // Go writes an empty list as null
	grant.Need("granted_at").Time()
	grant.Maybe("expires_at").Time()
	grant.Maybe("grant_ref").Text()
}

func (r *Receipt) readDelegation(delegation jsontree.Field) {
	if !delegation.Present() {
		return
	}
	r.known(delegation, "parent_chain_id", "parent_receipt_id", "delegator")
	delegator := delegation.Need("delegator")
	r.known(delegator, "id")
	r.summary.Chain.Parent = &receipt.Delegation{
		Signer:  delegator.Need("id").NonEmpty(),
		Chain:   delegation.Need("parent_chain_id").NonEmpty(),
		Receipt: r.id(delegation.Need("parent_receipt_id"), receiptIDPrefix),
	}
}

func (r *Receipt) readChain(chain jsontree.Field) {
	r.known(chain, "sequence", "previous_receipt_hash", "chain_id", "terminal", "status")
	link := r.summary.Chain
	link.ID = chain.Need("chain_id").NonEmpty()
	link.Sequence = chain.Need("sequence").Int(1)
	if previous := chain.Need("previous_receipt_hash"); link.Sequence != 1 {
		link.Previous = optionalDigest(previous)
	} else if previous.Value.Kind != jsontree.Null {
		previous.Failf("must be null when the sequence is 1")
	}
	switch terminal, status := chain.Maybe("terminal"), chain.Maybe("status"); {
	case terminal.Bool():
		link.Terminal = cmp.Or(status.OneOf(Complete, Interrupted), Complete)
	case terminal.Present():
		terminal.Failf("must be true or left out")
	case status.Present():
		status.Failf("is allowed only on a terminal receipt")
	}
}
