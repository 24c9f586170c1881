package agentreceipt

import (
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
)

// How a chain ends. An Unknown chain has no terminal receipt: it may be still
// open, abandoned, or cut short.
const (
	Complete    = "complete"
	Interrupted = "interrupted"
	Unknown     = "unknown"
)

// The codes of warnings about a chain.
const (
	WarnRepeatedKey = "repeated_idempotency_key" // once for each key that receipts share
	WarnRepeatedID  = "repeated_receipt_id"
	WarnBadReversal = "bad_reversal"         // of no earlier receipt, of another type of action, or pending
	WarnPendingEnd  = "incomplete_roundtrip" // the chain stops at an action that is still pending
	WarnOmitted     = "more_warnings"        // counts those beyond the first hundred
)

const maxWarnings = 100

// A Cause is the rule that a receipt breaks.
type Cause string

// The causes of a break.
const (
	CauseReceipt       Cause = "invalid_receipt" // malformed, or it fails a check of its own
	CauseAfterTerminal Cause = "receipt_after_terminal"
	CauseChainID       Cause = "chain_id_mismatch"
	CauseIssuer        Cause = "issuer_mismatch"
	CauseSequence      Cause = "sequence_gap" // also a repeat, or a start other than 1
	CauseHashLink      Cause = "hash_link_mismatch"
)

// A Break is a receipt that does not continue its chain.
type Break struct {
	// Index counts receipts from 0.
	Index  int    `json:"index"`
	Cause  Cause  `json:"cause"`
	Detail string `json:"detail"`
}

// Expect is what a verifier knows of a chain's end from elsewhere. Nothing else
// can show that receipts were cut off that end. Zero values expect nothing.
type Expect struct {
	Length int
	// FinalHash is the last receipt's hash, with or without "sha256:".
	FinalHash string
	Terminal  bool
}

// A ChainResult is the judgement of a whole chain.
type ChainResult struct {
	ID     string `json:"chain_id,omitempty"`
	Issuer string `json:"issuer,omitempty"`
	Length int    `json:"length"`
	// Status is Complete, Interrupted or Unknown, as the last receipt says.
	Status string `json:"status"`
	// FinalHash is the last receipt's hash, with its "sha256:".
	FinalHash string `json:"final_hash,omitempty"`
	// Break is the first break, if any. A chain without one can still be
	// invalid or unverified: the verdict is the Report's.
	Break *Break `json:"break,omitempty"`
	// Parent is set if the chain claims to have been delegated.
	Parent *receipt.Delegation `json:"parent,omitempty"`
	// Warnings are those of the chain rules. The Report has them too.
	Warnings []receipt.Warning `json:"warnings,omitempty"`
	Report   receipt.Report    `json:"report"`
}

// A Chain applies the chain rules to the summaries of receipts, given in order.
// It checks no signatures. The zero Chain is empty and ready to use.
type Chain struct {
	length      int
	first, last receipt.Summary // last is zero after a malformed receipt
	ended       bool
	unread      bool // some receipt is of a later version, so links cannot be judged
	firstBreak  *Break
	warnings    []receipt.Warning
	omitted     int
	delegation  delegation

	// Text is remembered by a 64-bit hash, to keep long chains small. The seed
	// is secret, and a collision could only add or hide a warning.
	seed     maphash.Seed
	actions  map[uint64]uint64 // by receipt ID
	keyIndex map[uint64]int    // an idempotency key's first use, or -1 once reported
}

// Add appends a receipt, and returns the first rule that it breaks, or nil.
// After a break it goes on judging each receipt against the one before.
func (c *Chain) Add(s receipt.Summary) *Break {
	if s.Chain == nil {
		return c.addMalformed(errors.New("the receipt is not part of a chain"))
	}
	if c.first.Chain == nil {
		c.first, c.seed = s, maphash.MakeSeed()
		c.actions, c.keyIndex = map[uint64]uint64{}, map[uint64]int{}
	}
	var broken *Break
	if cause, detail := c.judge(s); cause != "" {
		broken = c.breakAt(c.length, cause, detail)
	}
	c.checkReversal(s)
	c.remember(s)
	c.delegation.add(s)
	c.last, c.ended = s, c.ended || s.Chain.Terminal != ""
	c.length++
	return broken
}

func (c *Chain) addMalformed(err error) *Break {
	c.last = receipt.Summary{}
	c.length++
	return c.breakAt(c.length-1, CauseReceipt, err.Error())
}

func (c *Chain) addUnread() {
	c.last, c.unread = receipt.Summary{}, true
	c.length++
}

func (c *Chain) breakAt(index int, cause Cause, detail string) *Break {
	b := &Break{Index: index, Cause: cause, Detail: detail}
	if c.firstBreak == nil {
		c.firstBreak = b
	}
	return b
}

func (c *Chain) judge(s receipt.Summary) (Cause, string) {
	link, before := s.Chain, c.last.Chain
	switch {
	case c.ended:
		return CauseAfterTerminal, "receipt after terminal: the chain had already ended"
	case link.ID != c.first.Chain.ID:
		return CauseChainID, fmt.Sprintf("chain_id mismatch: %s in the chain %s", textfile.Quote(link.ID), textfile.Quote(c.first.Chain.ID))
	case s.Signer != c.first.Signer:
		return CauseIssuer, fmt.Sprintf("issuer mismatch: %s in a chain of %s", textfile.Quote(s.Signer), textfile.Quote(c.first.Signer))
	case c.length == 0 && link.Sequence != 1:
		return CauseSequence, fmt.Sprintf("the chain starts at sequence %d, not 1", link.Sequence)
	case c.length == 0 && link.Previous != "":
		return CauseHashLink, "the first receipt has a previous_receipt_hash"
	case c.length == 0, before == nil && c.unread:
		return "", ""
	case before == nil:
		return CauseHashLink, "the receipt before is malformed, so nothing can link to it"
	case link.Sequence != before.Sequence+1:
		return CauseSequence, fmt.Sprintf("sequence %d follows sequence %d", link.Sequence, before.Sequence)
	case !hashesTo(c.last, link.Previous):
		return CauseHashLink, fmt.Sprintf("previous_receipt_hash is %s, but the receipt before hashes to %s", hashPrefix+link.Previous, hashPrefix+c.last.Hash)
	}
	return "", ""
}

func hashesTo(s receipt.Summary, hash string) bool {
	return s.Chain != nil && hash != "" && (hash == s.Hash || hash == s.Chain.AltHash)
}

func (c *Chain) checkReversal(s receipt.Summary) {
	target := s.Chain.Reverses
	if target == "" {
		return
	}
	switch action, found := c.actions[c.hash(target)]; {
	case !found:
		c.warn(WarnBadReversal, "index %d reverses %s, which is not an earlier receipt of this chain", c.length, textfile.Quote(target))
	case action != c.hash(s.Action):
		c.warn(WarnBadReversal, "index %d reverses %s, which has another type of action", c.length, textfile.Quote(target))
	case s.Status == receipt.StatusPending:
		c.warn(WarnBadReversal, "index %d reverses %s, but says neither success nor failure", c.length, textfile.Quote(target))
	}
}

func (c *Chain) remember(s receipt.Summary) {
	id := c.hash(s.ID)
	if _, seen := c.actions[id]; seen {
		c.warn(WarnRepeatedID, "index %d repeats the receipt ID %s", c.length, textfile.Quote(s.ID))
	}
	c.actions[id] = c.hash(s.Action)

	if text := s.Chain.IdempotencyKey; text != "" {
		key := c.hash(text)
		if index, seen := c.keyIndex[key]; !seen {
			c.keyIndex[key] = c.length
		} else if index >= 0 {
			c.warn(WarnRepeatedKey, "indexes %d and %d share the idempotency key %s", index, c.length, textfile.Quote(text))
			c.keyIndex[key] = -1
		}
	}
}

func (c *Chain) hash(s string) uint64 { return maphash.String(c.seed, s) }

func (c *Chain) warn(code, format string, args ...any) {
	if len(c.warnings) == maxWarnings {
		c.omitted++
		return
	}
	c.warnings = append(c.warnings, receipt.Warning{Code: code, Detail: fmt.Sprintf(format, args...)})
}

// Result judges the receipts added so far. An empty chain is unverified.
// Delegation is left to [Chain.CheckParent].
func (c *Chain) Result(expect Expect) ChainResult {
	result := ChainResult{Issuer: c.first.Signer, Length: c.length, Status: Unknown, Break: c.firstBreak, Parent: c.delegation.parent}
	if c.first.Chain != nil {
		result.ID = c.first.Chain.ID
	}
	if link := c.last.Chain; link != nil {
		result.FinalHash = hashPrefix + c.last.Hash
		if link.Terminal != "" {
			result.Status = link.Terminal
		}
	}

	report := &result.Report
	switch {
	case c.firstBreak != nil:
		report.Fail(CheckChain, "", fmt.Errorf("broken at index %d: %s", c.firstBreak.Index, c.firstBreak.Detail))
	case c.length == 0:
		report.Lack(CheckChain, "", errors.New("there are no receipts"), nil)
	case c.unread:
		report.Lack(CheckChain, "", errors.New("the links of a receipt that could not be read are not known"), nil)
		return result
	default:
		report.Pass(CheckChain, fmt.Sprintf("unbroken from sequence 1 to %d", c.length))
	}
	c.checkEnd(&result, expect)

	report.Warnings = slices.Clone(c.warnings)
	if c.omitted > 0 {
		report.Warn(WarnOmitted, "%d more warnings are left out", c.omitted)
	}
	if c.last.Status == receipt.StatusPending && result.Status == Unknown {
		report.Warn(WarnPendingEnd, "the last action is pending, and no receipt says how it ended")
	}
	result.Warnings = slices.Clone(report.Warnings)
	return result
}

func (c *Chain) checkEnd(result *ChainResult, expect Expect) {
	report := &result.Report
	if expect.Length == c.length && c.length > 0 {
		report.Pass(CheckLength, "the chain has the expected length")
	} else if expect.Length != 0 {
		report.Fail(CheckLength, "", fmt.Errorf("the chain's length is %d, but %d was expected", c.length, expect.Length))
	}
	if hashesTo(c.last, strings.TrimPrefix(strings.ToLower(expect.FinalHash), hashPrefix)) {
		report.Pass(CheckFinalHash, "the chain ends with the expected receipt")
	} else if expect.FinalHash != "" {
		report.Fail(CheckFinalHash, "", fmt.Errorf("the final hash is %q, but %q was expected", result.FinalHash, expect.FinalHash))
	}
	switch {
	case result.Status != Unknown:
		report.Pass(CheckTerminal, "the issuer ended the chain as "+result.Status)
	case expect.Terminal:
		report.Fail(CheckTerminal, "", errors.New("the last receipt is not terminal"))
	case expect.Length == 0 && expect.FinalHash == "":
		report.Skip(CheckTerminal, "the last receipt is not terminal, so later ones may have been cut off", nil)
	}
}
