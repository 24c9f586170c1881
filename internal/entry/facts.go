package entry

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Fact is one thing that an entry can be found by. Indexing and filtering
// both go through [Record.Facts], so they cannot disagree.
//
// Four kinds of fact have an index. Every fact also leaves a short term in the
// entry's row, which lets the database skip rows that cannot match. Terms can
// match by accident, so the last word is always the decoded statement's.
type Fact struct {
	Kind  Kind
	Value string
}

// A Kind of fact is stored by its value, which is therefore part of the schema.
type Kind byte

const (
	Feed Kind = iota + 1
	Action
	Issuer
	Agent
	Principal
	Format
	Risk
	Status
	Session
	Invocation
	Chain
	Hash
	Lifecycle
	Subject
	Flagged
	Handover    // the digest of the signer of a verified key rotation, or of an erased one
	ParentChain // of a delegated chain
	Fingerprint // "true" if there is one
	Erases      // the ID of the entry that an erasure erases
)

// IndexedFacts lists the facts that have an index, the most selective first.
var IndexedFacts = []struct {
	Kind  Kind
	Index row.Index
}{
	{Invocation, row.ByInvocation}, {Chain, row.ByChain}, {Feed, row.ByFeed}, {Agent, row.ByAgent},
}

func KeyOf(value string) row.Key {
	sum := sha256.Sum256([]byte(value))
	return row.Key(sum[:16])
}

// ReceiptKeyOf is the same for a receipt and its repeats. An unverified copy
// must not make the real receipt a repeat.
func ReceiptKeyOf(s *receipt.Summary, unverified bool) row.Key {
	return KeyOf(strings.Join([]string{s.Format, s.Digest, strconv.FormatBool(unverified)}, " "))
}

// prefixBytes is how much of a feed or an action its term spells out.
const prefixBytes = 40

// Term returns the fact's term. That of a prefix is part of that of the whole.
func (f Fact) Term() []byte { return f.appendTerm(nil) }

func (f Fact) appendTerm(b []byte) []byte {
	if f.Kind == Feed || f.Kind == Action {
		return append(append(b, byte(f.Kind)), f.Value[:min(len(f.Value), prefixBytes)]...)
	}
	return binary.BigEndian.AppendUint32(b, crc32.Update(uint32(f.Kind), crc32.IEEETable, []byte(f.Value)))
}

func (rec *Record) Facts() []Fact {
	facts := make([]Fact, 0, 20)
	add := func(kind Kind, values ...string) {
		for _, v := range values {
			if v != "" {
				facts = append(facts, Fact{kind, v})
			}
		}
	}
	s := rec.Statement
	add(Feed, s.Feed)
	add(Issuer, s.Issuer)
	add(Flagged, strconv.FormatBool(rec.Flagged()))
	if s.PayloadHash != 0 {
		add(Hash, hex.EncodeToString(s.Payload))
	} else {
		add(Hash, digest.Hex(s.Payload))
	}
	if rec.Fingerprint != nil {
		add(Fingerprint, "true")
		add(Session, rec.Fingerprint.SessionID)
	}
	if rec.Lifecycle != nil {
		add(Lifecycle, rec.Lifecycle.Classes...)
		add(Subject, rec.Lifecycle.Subjects...)
	}
	if erasure := rec.Erasure(); erasure != nil {
		add(Erases, erasure.Entry)
		if erasure.Place != nil && erasure.Place.NextKey != "" {
			add(Handover, erasure.Place.Signer)
		}
	}
	r := rec.Summary
	if r == nil {
		add(Format, api.Opaque)
		return facts
	}
	add(Format, r.Format)
	add(Action, r.Action)
	add(Principal, r.Principal)
	add(Risk, r.Risk)
	add(Status, r.Status)
	add(Session, r.Session)
	add(Invocation, r.Invocation)
	add(Hash, r.Digest, r.Hash, r.Answers, r.InputHash, r.OutputHash)
	if r.Chain != nil {
		add(Chain, r.Chain.ID)
	}
	if rec.Unverified() {
		return facts
	}
	add(Agent, r.Signer)
	if r.Chain != nil && r.Chain.NextKey != nil {
		add(Handover, api.NameDigest(r.Signer))
	}
	if r.Chain != nil && r.Chain.Parent != nil {
		add(ParentChain, r.Chain.Parent.Chain)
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
func (rec *Record) Indexed() (keys [row.Indexes]row.Key, terms []byte) {
	terms = make([]byte, 0, 128)
	for _, f := range rec.Facts() {
		terms = f.appendTerm(terms)
		for _, indexed := range IndexedFacts {
			if f.Kind == indexed.Kind {
				keys[indexed.Index] = KeyOf(f.Value)
			}
		}
	}
	if rec.Summary != nil {
		keys[row.ByReceipt] = ReceiptKeyOf(rec.Summary, rec.Unverified())
	}
	// An erasure stands in its chain's index for the receipt that it erased.
	if erasure := rec.Erasure(); erasure != nil && erasure.Place != nil {
		if chain, err := scitt.ParseHash(erasure.Place.Chain); err == nil {
			keys[row.ByChain] = row.Key(chain[:16])
		}
	}
	return keys, terms
}
