package scitt

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
)

// MaxNameLength is the most characters that an issuer or a feed may have.
const MaxNameLength = 8192

// ErrDetached reports a statement that does not carry its payload.
var ErrDetached = errors.New("the payload is detached; attach it, or sign a hash envelope of it")

// A Statement is a well-formed signed statement, not yet verified.
type Statement struct {
	*Message
	Issuer, Feed string
	// Audience is the aud claim, if that is text.
	Audience string
	// Legacy is true if the issuer or the feed stands only at label 391 or 392.
	Legacy bool
	// ContentType describes the payload or, in a hash envelope, what was hashed.
	ContentType string
	// PayloadHash is set in a hash envelope, whose payload is a digest.
	PayloadHash crypto.Hash
	// Location says where a hash envelope's content can be found.
	Location string
	IssuedAt time.Time
	// NotBefore and NotAfter bound the time of registration, if they are set.
	NotBefore, NotAfter time.Time
	// Fingerprint is the encoded behavioural fingerprint, if there is one.
	Fingerprint []byte
	// Replaces is the ID of the policy that a policy update replaces.
	Replaces Hash
	// Certificates is the X.509 chain from either header, leaf first, in DER.
	Certificates [][]byte
	// LogReceipts are those attached at label 394.
	LogReceipts [][]byte

	certificateHash *certificateHash
	bare            []byte
	id              Hash
}

// understood lists the labels that a statement may mark critical.
var understood = []int64{
	labelAlgorithm, labelContentType, labelKeyID, labelClaims, labelType, labelX5Chain, labelX5T,
	labelPayloadHash, labelPreimageType, labelLocation, labelOldIssuer, labelOldFeed, labelFingerprint, labelReplaces,
}

// ParseStatement decodes a statement, transparent or not. It does not verify it.
func ParseStatement(data []byte) (*Statement, error) {
	m, err := ParseMessage(data)
	if err != nil {
		return nil, err
	}
	s, err := m.Statement()
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Statement reads m as a statement. With an error it still returns all that
// could be read, for reports.
func (m *Message) Statement() (*Statement, error) {
	s := &Statement{Message: m, bare: m.encode([]byte(emptyMap))}
	s.id = sha256.Sum256(s.bare)

	err := m.checkAlgorithm()
	protected, unprotected := fields{m.protected, &err}, fields{m.unprotected, &err}
	protected.critical(understood...)
	if unprotected.has(labelCritical) {
		unprotected.fail(errors.New("crit (label 2) must be in the protected header"))
	}
	s.readClaims(protected)
	s.readContent(protected, unprotected)
	s.readCertificates(protected, unprotected)
	s.readDeadline(protected)
	if item := m.protected[int64(labelFingerprint)]; resemblesFingerprint(item) || protected.isCritical(labelFingerprint) {
		s.Fingerprint = item
	}
	if protected.ours(labelReplaces, strictcbor.Bytes) {
		if replaces := protected.bytes(labelReplaces, "the replaced policy"); len(replaces) == len(s.Replaces) {
			s.Replaces = Hash(replaces)
		}
	}
	s.LogReceipts = unprotected.byteStrings(labelLogReceipts, "receipts")
	protected.strict(labelAlgorithm, labelContentType, labelKeyID, labelClaims, labelFingerprint)
	if m.Payload == nil {
		protected.fail(ErrDetached)
	}
	return s, err
}

func (s *Statement) readClaims(protected fields) {
	claims := protected.nested(labelClaims, "CWT claims")
	claims.strict(claimIssuer, claimSubject)
	name := func(what string, claim, oldLabel int64) string {
		current, old := claims.text(claim, "the "+what+" claim"), protected.text(oldLabel, what)
		value := cmp.Or(current, old)
		s.Legacy = s.Legacy || current == ""
		switch {
		case claims.has(claim) && protected.has(oldLabel) && current != old:
			protected.fail(fmt.Errorf("the %s headers disagree: the CWT claim says %s and label %d says %s", what, textfile.Quote(current), oldLabel, textfile.Quote(old)))
		case value == "":
			protected.fail(fmt.Errorf("the protected header names no %s; put it in the CWT claims (label 15), as claim %d", what, claim))
		case len(value) > MaxNameLength && utf8.RuneCountInString(value) > MaxNameLength:
			protected.fail(fmt.Errorf("the %s is longer than %d characters", what, MaxNameLength))
		}
		return value
	}
	s.Issuer = name("issuer", claimIssuer, labelOldIssuer)
	s.Feed = name("feed", claimSubject, labelOldFeed)
	if claims.has(claimAudience) {
		s.Audience, _ = strictcbor.Decode[string](claims.m[int64(claimAudience)], strictcbor.Text) // it may be a list
	}
	s.IssuedAt = claims.time(claimIssuedAt, "the iat claim")
	s.NotBefore = claims.time(claimNotBefore, "the nbf claim")
	s.NotAfter = claims.time(claimExpires, "the exp claim")
}

// resemblesFingerprint is true of whatever names a member of a fingerprint,
// however broken it is. Anything else at that label is another profile's.
func resemblesFingerprint(item []byte) bool {
	names := func(member string) bool { return bytes.Contains(item, []byte(member)) }
	return names("ccs_score") || names("ghost_lexicon_decay") || names("fingerprint_")
}

// readDeadline reads register_by, which early SCITT drafts had in place of exp.
func (s *Statement) readDeadline(protected fields) {
	if !protected.has(labelRegInfo) {
		return
	}
	info, _ := decodeLabelMap(protected.m[int64(labelRegInfo)]) // if it is no such map, it is another profile's
	item := info["register_by"]
	if item == nil {
		return
	}
	deadline, err := strictcbor.Decode[time.Time](item, strictcbor.Text, strictcbor.Uint, strictcbor.Tag)
	protected.check(labelRegInfo, "register_by", err)
	if s.NotAfter.IsZero() || deadline.Before(s.NotAfter) {
		s.NotAfter = deadline
	}
}

// hashAlgorithms maps COSE numbers to the hashes that digests may use.
var hashAlgorithms = map[int64]crypto.Hash{-16: crypto.SHA256, -43: crypto.SHA384, -44: crypto.SHA512}

func (s *Statement) readContent(protected, unprotected fields) {
	for _, label := range []int64{labelPayloadHash, labelPreimageType, labelLocation} {
		if unprotected.has(label) || protected.has(label) && !protected.has(labelPayloadHash) {
			protected.fail(fmt.Errorf("the hash envelope label %d must be in the protected header, together with label 258", label))
		}
	}
	if !protected.has(labelPayloadHash) {
		s.ContentType = protected.mediaType(labelContentType, "content type")
		return
	}
	s.ContentType = protected.mediaType(labelPreimageType, "preimage content type")
	s.Location = protected.text(labelLocation, "preimage location")
	s.PayloadHash = hashAlgorithms[protected.int(labelPayloadHash, "payload hash algorithm")]
	switch {
	case protected.has(labelContentType) || unprotected.has(labelContentType):
		protected.fail(errors.New("a hash envelope may not have a content type (label 3); use label 259"))
	case s.PayloadHash == 0:
		protected.fail(unsupported.Errorf("the payload hash algorithm (label 258) must be -16, -43 or -44: SHA-256, SHA-384 or SHA-512"))
	case s.Payload != nil && len(s.Payload) != s.PayloadHash.Size():
		protected.fail(fmt.Errorf("the hash envelope's payload has %d bytes, but a %v digest has %d", len(s.Payload), s.PayloadHash, s.PayloadHash.Size()))
	}
}

// ID returns the statement's entry ID.
func (s *Statement) ID() Hash { return s.id }

// Twin returns the ID that the statement has under the twin of its ECDSA
// signature (see [identity.Algorithm.Twin]), or false if it has none. That is
// the only other ID which someone without the key can give it: the ID does not
// depend on lengths' encodings or the unprotected header, and the rest is signed.
func (s *Statement) Twin() (Hash, bool) {
	signature := s.Algorithm.Twin(s.Signature)
	if signature == nil {
		return Hash{}, false
	}
	h := sha256.New()
	h.Write(s.bare[:len(s.bare)-len(signature)])
	h.Write(signature)
	return Hash(h.Sum(nil)), true
}

// Bytes returns the statement as a log holds it, with an empty unprotected header.
func (s *Statement) Bytes() []byte { return s.bare }

// Transparent returns the statement with these log receipts attached. It keeps
// Certificates that are not in the protected header, and drops all else.
func (s *Statement) Transparent(logReceipts ...[]byte) []byte {
	unprotected := map[int64]cbor.RawMessage{}
	if len(logReceipts) > 0 {
		unprotected[labelLogReceipts] = strictcbor.Marshal(logReceipts)
	}
	if chain := s.UnprotectedCertificates(); chain != nil {
		unprotected[labelX5Chain] = encodeChain(chain)
	}
	return s.encode(strictcbor.Marshal(unprotected))
}

// CheckTime refuses a time of registration that the statement itself rules out.
func (s *Statement) CheckTime(at time.Time) error {
	if at.Before(s.NotBefore) {
		return fmt.Errorf("the statement is not valid before %s", s.NotBefore.Format(time.RFC3339))
	}
	if !s.NotAfter.IsZero() && at.After(s.NotAfter) {
		return fmt.Errorf("the statement had to be registered by %s", s.NotAfter.Format(time.RFC3339))
	}
	return nil
}
