// Package fingerprint reads, writes, measures and judges behavioural
// fingerprints: an agent's own figures for how consistent it still is with its
// earlier self. The figures are self-reported. A signature shows who stated
// them, not that they are true.
//
// In a statement, a fingerprint is a CBOR map at protected label -70001, with
// the same text keys as its JSON form.
package fingerprint

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
)

// A Fingerprint is one measurement. The two scores and the time are required.
type Fingerprint struct {
	// CCS is the context consistency score, from 0 to 1. Higher is better.
	CCS float64 `json:"ccs_score"`
	// Decay is the ghost lexicon decay, from 0 to 1. Lower is better.
	Decay             float64   `json:"ghost_lexicon_decay"`
	CompressionEvents uint64    `json:"compression_events"`
	SessionID         string    `json:"session_id,omitempty"`
	Time              time.Time `json:"fingerprint_ts"`
	// Digest is the SHA-256, in hex, of a snapshot of the agent's behaviour.
	Digest string `json:"fingerprint_digest,omitempty"`
}

// header is the CBOR form. Raw members tell missing from null from zero.
type header struct {
	CCS               cbor.RawMessage `cbor:"ccs_score"`
	Decay             cbor.RawMessage `cbor:"ghost_lexicon_decay"`
	CompressionEvents cbor.RawMessage `cbor:"compression_events"`
	SessionID         cbor.RawMessage `cbor:"session_id"`
	Time              cbor.RawMessage `cbor:"fingerprint_ts"`
	Digest            cbor.RawMessage `cbor:"fingerprint_digest,omitempty"`
}

// Encode returns f as the value of its header.
func (f *Fingerprint) Encode() ([]byte, error) {
	// Near either end, a time may have a four-digit year only in its own zone.
	stamp, err := f.Time.UTC().MarshalText()
	if err != nil {
		if stamp, err = f.Time.MarshalText(); err != nil {
			return nil, fmt.Errorf("fingerprint: fingerprint_ts: %w", err)
		}
	}
	h := header{
		CCS:               strictcbor.Marshal(f.CCS),
		Decay:             strictcbor.Marshal(f.Decay),
		CompressionEvents: strictcbor.Marshal(f.CompressionEvents),
		SessionID:         strictcbor.Marshal(f.SessionID),
		Time:              strictcbor.Marshal(string(stamp)),
	}
	if f.Digest != "" {
		h.Digest = strictcbor.Marshal(f.Digest)
	}
	return strictcbor.Marshal(h), f.validate()
}

// Decode reads the value of a fingerprint header.
func Decode(value []byte) (*Fingerprint, error) {
	h, err := strictcbor.Decode[header](value, strictcbor.Map)
	if err != nil {
		return nil, fmt.Errorf("fingerprint: %w", err)
	}
	var f Fingerprint
	member := func(name string, memberErr error) {
		if err == nil && memberErr != nil {
			err = fmt.Errorf("fingerprint: %s: %w", name, memberErr)
		}
	}
	text := func(name string, item []byte) string {
		s, err := strictcbor.Decode[string](item, strictcbor.Text)
		member(name, err)
		return s
	}
	var e error
	f.CCS, e = strictcbor.Number(h.CCS)
	member("ccs_score", e)
	f.Decay, e = strictcbor.Number(h.Decay)
	member("ghost_lexicon_decay", e)
	stamp := text("fingerprint_ts", h.Time)
	if f.Time, e = time.Parse(time.RFC3339, stamp); e != nil {
		member("fingerprint_ts", fmt.Errorf("%s is not a time like 2026-01-31T12:00:00Z", textfile.Quote(stamp)))
	}
	f.Time = jsontree.Writable(f.Time)
	if h.CompressionEvents != nil {
		f.CompressionEvents, e = strictcbor.Decode[uint64](h.CompressionEvents, strictcbor.Uint)
		member("compression_events", e)
	}
	if h.SessionID != nil {
		f.SessionID = text("session_id", h.SessionID)
	}
	if h.Digest != nil {
		f.Digest = text("fingerprint_digest", h.Digest)
	}
	if err == nil {
		err = f.validate()
	}
	if err != nil {
		return nil, err
	}
	return &f, nil
}

// Parse reads a fingerprint from JSON.
func Parse(data []byte) (*Fingerprint, error) {
	v, err := jsontree.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("fingerprint: %w", err)
	}
	doc := jsontree.Read(v)
	score := func(name string) float64 {
		doc.Need(name).Is(jsontree.Number)
		n, _ := strconv.ParseFloat(v.Get(name).Text, 64) // a fault is in doc
		return n
	}
	doc.Closed("ccs_score", "ghost_lexicon_decay", "compression_events", "session_id", "fingerprint_ts", "fingerprint_digest")
	f := &Fingerprint{
		CCS:               score("ccs_score"),
		Decay:             score("ghost_lexicon_decay"),
		CompressionEvents: uint64(doc.Maybe("compression_events").Int(0)),
		SessionID:         doc.Maybe("session_id").Text(),
		Time:              doc.Need("fingerprint_ts").Time(),
		Digest:            doc.Maybe("fingerprint_digest").Text(),
	}
	if err := doc.Err(); err != nil {
		return nil, fmt.Errorf("fingerprint: %w", err)
	}
	return f, f.validate()
}

func (f *Fingerprint) validate() error {
	// Written this way round so that NaN fails.
	inRange := func(score float64) bool { return score >= 0 && score <= 1 }
	switch {
	case !inRange(f.CCS):
		return fmt.Errorf("fingerprint: ccs_score is %v, but must be from 0 to 1", f.CCS)
	case !inRange(f.Decay):
		return fmt.Errorf("fingerprint: ghost_lexicon_decay is %v, but must be from 0 to 1", f.Decay)
	case !utf8.ValidString(f.SessionID):
		return errors.New("fingerprint: session_id must be UTF-8")
	case f.Digest != "" && !jsontree.IsHex(f.Digest, 64):
		return errors.New("fingerprint: fingerprint_digest must be 64 lowercase hex digits")
	}
	return nil
}

// Limits are the bounds that a fingerprint must keep. All are inclusive.
type Limits struct {
	MinCCS   float64
	MaxDecay float64
	// MaxAge and MaxAhead bound the time of measurement.
	MaxAge, MaxAhead time.Duration
}

// DefaultLimits returns the limits that apply unless others are set.
func DefaultLimits() Limits {
	return Limits{MinCCS: 0.85, MaxDecay: 0.10, MaxAge: time.Hour, MaxAhead: 5 * time.Minute}
}

// Check returns an error that names each field of f that is out of bounds at
// the time now, with its value and its limit.
func (l Limits) Check(f *Fingerprint, now time.Time) error {
	var breaches []string
	if f.CCS < l.MinCCS {
		breaches = append(breaches, fmt.Sprintf("ccs_score is %v, below the minimum of %v", f.CCS, l.MinCCS))
	}
	if f.Decay > l.MaxDecay {
		breaches = append(breaches, fmt.Sprintf("ghost_lexicon_decay is %v, above the maximum of %v", f.Decay, l.MaxDecay))
	}
	if age := now.Sub(f.Time); age > l.MaxAge {
		breaches = append(breaches, fmt.Sprintf("fingerprint_ts is %s, %v old; the limit is %v", f.Time.Format(time.RFC3339), age.Round(time.Second), l.MaxAge))
	}
	if lead := f.Time.Sub(now); lead > l.MaxAhead {
		breaches = append(breaches, fmt.Sprintf("fingerprint_ts is %s, %v ahead; the limit is %v", f.Time.Format(time.RFC3339), lead.Round(time.Second), l.MaxAhead))
	}
	if len(breaches) == 0 {
		return nil
	}
	return errors.New(strings.Join(breaches, "; "))
}
