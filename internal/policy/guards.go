package policy

import (
	"errors"
	"fmt"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/secret"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/lifecycle"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A guard keeps out what does harm, at the door of every log, whatever its
// policy. An entry that breaks one may be older than the guard. So it draws a
// warning and is then examined in full like any other: a guard never stands in
// for a rule.

// screen applies a guard on size or content. Later releases may tighten these,
// so a logged entry that breaks one is never refused.
func (c *Case) screen(breach error) error {
	refusal, ok := errors.AsType[*Refusal](breach)
	if !ok || c.atDoor {
		return breach
	}
	c.Warnings = append(c.Warnings, refusal)
	return nil
}

// guard applies a guard on who may say what. Every release that reads a policy
// of version 2 has these, so under one they are rules for logged entries too.
func (c *Case) guard(breach error) error {
	if c.policy.strict {
		return breach
	}
	return c.screen(breach)
}

// Limits of what is decoded whenever an entry is read.
const (
	maxValues    = 20_000
	maxTextBytes = 32 << 10
)

func overLimit(format string, args ...any) error {
	return &Refusal{Reason: OverLimit, Detail: fmt.Sprintf(format, args...)}
}

// checkWidth comes before the payload is decoded. Opaque JSON never is.
func checkWidth(s *scitt.Statement) error {
	if jsontree.Wider(s.Payload, maxValues) && (verify.FormatOf(s.Payload) != "" || lifecycle.Present(receipt.ReadOutline(s.Payload))) {
		return overLimit("a receipt or an annotated record may hold at most %d JSON values, where a very long, large or small number counts as %d; put a hash in place of the bulk", maxValues, jsontree.ExtremeWeight)
	}
	return nil
}

// checkSizes comes before any signature is checked.
func (c *Case) checkSizes() error {
	if err := c.CheckLimits(); err != nil {
		return overLimit("%v", err)
	}
	type text struct{ name, value string }
	texts := append(make([]text, 0, 16), text{"content type", c.Statement.ContentType})
	if f := c.Fingerprint; f != nil {
		texts = append(texts, text{"fingerprint's session_id", f.SessionID})
	}
	if s := c.Summary; s != nil {
		texts = append(texts, text{"receipt's ID", s.ID}, text{"receipt's signer", s.Signer}, text{"receipt's principal", s.Principal},
			text{"receipt's action", s.Action}, text{"receipt's failure", s.Failure}, text{"receipt's invocation", s.Invocation}, text{"receipt's session", s.Session})
		if s.Chain != nil {
			texts = append(texts, text{"receipt's chain ID", s.Chain.ID}, text{"receipt's idempotency key", s.Chain.IdempotencyKey}, text{"ID of the reversed receipt", s.Chain.Reverses})
		}
	}
	for _, t := range texts {
		if len(t.value) > maxTextBytes {
			return overLimit("the %s has %d bytes; the limit is %d", t.name, len(t.value), maxTextBytes)
		}
	}
	return nil
}

// checkSecrets reads all of the statement, so it waits for a good signature.
func (c *Case) checkSecrets() error {
	for _, part := range [][]byte{c.Statement.Payload, c.Statement.Protected} {
		if what := secret.Find(part); what != "" {
			return Refusef(PrivateKey, "the statement holds %s, which every reader of its feed would get; take it out, and replace the key", what)
		}
	}
	return nil
}

// checkNumbers refuses a receipt that a relay could have altered unnoticed.
func (c *Case) checkNumbers(report receipt.Report) error {
	for _, w := range report.Warnings {
		if w.Code == receipt.WarnLooseNumber {
			return Refusef(Malleable, "%s", w.Detail)
		}
	}
	return nil
}

// RefuseTwin is for a statement whose twin, the entry with this ID, is in the log.
// Anyone can turn an ECDSA signature into a second one, and so a statement into
// another, which would undo its erasure. Either form is good if it comes first.
func (c *Case) RefuseTwin(twin scitt.Hash) error {
	return c.guard(&Refusal{Reason: Repeat, Repeats: twin, Authenticated: true,
		Detail: fmt.Sprintf("this statement is in the log already as entry %s, with the other form of its ECDSA signature", twin)})
}
