package registry

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/storage"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A fact is one thing that an entry can be found by. Indexing and filtering
// both go through [Record.facts], so they cannot disagree.
//
// Four kinds of fact have an index. Every fact also leaves a short term in the
// entry's row, which lets the database skip rows that cannot match. Terms can
// match by accident, so the last word is always the decoded statement's.
type fact struct {
	kind  factKind
	value string
}

// The values of factKind are stored, and so are part of the schema.
type factKind byte

const (
	factFeed factKind = iota + 1
	factAction
	factIssuer
	factAgent
	factPrincipal
	factFormat
	factRisk
	factStatus
	factSession
	factInvocation
	factChain
	factHash
	factLifecycle
	factSubject
	factFlagged
	factHandover    // the digest of the signer of a verified key rotation, or of an erased one
	factParentChain // of a delegated chain
	factFingerprint // "true" if there is one
	factErases      // the ID of the entry that an erasure erases
)

// indexedFacts lists the facts that have an index, the most selective first.
var indexedFacts = []struct {
	kind  factKind
	index storage.Index
}{
	{factInvocation, storage.ByInvocation}, {factChain, storage.ByChain}, {factFeed, storage.ByFeed}, {factAgent, storage.ByAgent},
}

func keyOf(value string) storage.Key {
	sum := sha256.Sum256([]byte(value))
	return storage.Key(sum[:16])
}

// receiptKeyOf is the same for a receipt and its repeats. An unverified copy
// must not make the real receipt a repeat.
func receiptKeyOf(s *receipt.Summary, unverified bool) storage.Key {
	return keyOf(strings.Join([]string{s.Format, s.Digest, strconv.FormatBool(unverified)}, " "))
}

// prefixBytes is how much of a feed or an action its term spells out.
const prefixBytes = 40

// term returns the fact's term. That of a prefix is part of that of the whole.
func (f fact) term() []byte { return f.appendTerm(nil) }

func (f fact) appendTerm(b []byte) []byte {
	if f.kind == factFeed || f.kind == factAction {
		return append(append(b, byte(f.kind)), f.value[:min(len(f.value), prefixBytes)]...)
	}
	return binary.BigEndian.AppendUint32(b, crc32.Update(uint32(f.kind), crc32.IEEETable, []byte(f.value)))
}

func (rec *Record) facts() []fact {
	facts := make([]fact, 0, 20)
	add := func(kind factKind, values ...string) {
		for _, v := range values {
			if v != "" {
				facts = append(facts, fact{kind, v})
			}
		}
	}
	s := rec.Statement
	add(factFeed, s.Feed)
	add(factIssuer, s.Issuer)
	add(factFlagged, strconv.FormatBool(rec.Flagged()))
	if s.PayloadHash != 0 {
		add(factHash, hex.EncodeToString(s.Payload))
	} else {
		add(factHash, scitt.Hash(sha256.Sum256(s.Payload)).String())
	}
	if rec.Fingerprint != nil {
		add(factFingerprint, "true")
		add(factSession, rec.Fingerprint.SessionID)
	}
	if rec.Lifecycle != nil {
		add(factLifecycle, rec.Lifecycle.Classes...)
		add(factSubject, rec.Lifecycle.Subjects...)
	}
	if erasure := rec.Erasure(); erasure != nil {
		add(factErases, erasure.Entry)
		if erasure.Place != nil && erasure.Place.NextKey != "" {
			add(factHandover, erasure.Place.Signer)
		}
	}
	r := rec.Summary
	if r == nil {
		add(factFormat, api.Opaque)
		return facts
	}
	add(factFormat, r.Format)
	add(factAction, r.Action)
	add(factPrincipal, r.Principal)
	add(factRisk, r.Risk)
	add(factStatus, r.Status)
	add(factSession, r.Session)
	add(factInvocation, r.Invocation)
	add(factHash, r.Digest, r.Hash, r.Answers, r.InputHash, r.OutputHash)
	if r.Chain != nil {
		add(factChain, r.Chain.ID)
	}
	if rec.Unverified() {
		return facts
	}
	add(factAgent, r.Signer)
	if r.Chain != nil && r.Chain.NextKey != nil {
		add(factHandover, api.NameDigest(r.Signer))
	}
	if r.Chain != nil && r.Chain.Parent != nil {
		add(factParentChain, r.Chain.Parent.Chain)
	}
	return facts
}

// Erasure returns what the entry erases, or nil if it is not an erasure.
func (rec *Record) Erasure() *api.Erasure {
	if rec.Statement.Feed != scitt.ErasureFeed {
		return nil
	}
	erasure, _ := policy.ParseErasure(rec.Statement.Payload) // it was admitted
	return erasure
}

// Indexed returns the index keys and the terms that the entry's row must hold.
func (rec *Record) Indexed() (keys [storage.Indexes]storage.Key, terms []byte) {
	terms = make([]byte, 0, 128)
	for _, f := range rec.facts() {
		terms = f.appendTerm(terms)
		for _, indexed := range indexedFacts {
			if f.kind == indexed.kind {
				keys[indexed.index] = keyOf(f.value)
			}
		}
	}
	if rec.Summary != nil {
		keys[storage.ByReceipt] = receiptKeyOf(rec.Summary, rec.Unverified())
	}
	// An erasure stands in its chain's index for the receipt that it erased.
	if erasure := rec.Erasure(); erasure != nil && erasure.Place != nil {
		if chain, err := scitt.ParseHash(erasure.Place.Chain); err == nil {
			keys[storage.ByChain] = storage.Key(chain[:16])
		}
	}
	return keys, terms
}
