package scitt

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/identity"
)

const (
	sign1Tag   = 0xd2
	arrayOf4   = 0x84
	emptyMap   = "\xa0"
	nullItem   = "\xf6"
	sign1Start = "\xd2\x84"
)

// ErrBareJSON reports JSON where a COSE message was expected.
var ErrBareJSON = errors.New("this is JSON, not a COSE_Sign1 statement")

// A Message is any tagged COSE_Sign1.
type Message struct {
	// Protected and Unprotected are the encoded header maps.
	Protected, Unprotected []byte
	// Payload is nil if it is detached.
	Payload   []byte
	Signature []byte
	// Algorithm and KeyID come from the protected header.
	Algorithm identity.Algorithm
	KeyID     []byte

	protected, unprotected labelMap
}

// IsMessage reports whether data starts like a COSE_Sign1, tagged or not.
func IsMessage(data []byte) bool {
	return bytes.HasPrefix(data, []byte(sign1Start)) || len(data) > 0 && data[0] == arrayOf4
}

// ParseMessage decodes a COSE_Sign1 strictly. It does not verify it.
func ParseMessage(data []byte) (*Message, error) {
	if len(data) == 0 || data[0] != sign1Tag {
		return nil, notTagged(data)
	}
	parts, err := strictcbor.Decode[[]cbor.RawMessage](data[1:], strictcbor.Array)
	if err != nil {
		return nil, fmt.Errorf("not a COSE_Sign1: %w", err)
	}
	if len(parts) != 4 {
		return nil, fmt.Errorf("not a COSE_Sign1: it has %d parts, not 4", len(parts))
	}
	m := &Message{Unprotected: parts[1]}
	if m.Protected, err = strictcbor.Decode[[]byte](parts[0], strictcbor.Bytes); err == nil && len(m.Protected) > 0 {
		m.protected, err = decodeLabelMap(m.Protected)
	}
	if err != nil {
		return nil, fmt.Errorf("protected header: %w", err)
	}
	if string(m.Unprotected) != emptyMap {
		if m.unprotected, err = decodeLabelMap(m.Unprotected); err != nil {
			return nil, fmt.Errorf("unprotected header: %w", err)
		}
	}
	if string(parts[2]) != nullItem {
		if m.Payload, err = strictcbor.Decode[[]byte](parts[2], strictcbor.Bytes); err != nil {
			return nil, fmt.Errorf("payload: %w", err)
		}
	}
	if m.Signature, err = strictcbor.Decode[[]byte](parts[3], strictcbor.Bytes); err != nil {
		return nil, fmt.Errorf("signature: %w", err)
	}
	protected := fields{m.protected, &err}
	m.Algorithm = identity.Algorithm(protected.int(labelAlgorithm, "alg"))
	m.KeyID = protected.bytes(labelKeyID, "kid")
	if err != nil {
		return nil, err
	}
	return m, nil
}

func notTagged(data []byte) error {
	switch text := bytes.TrimSpace(textfile.Decode(data)); {
	case len(data) == 0:
		return errors.New("not a COSE_Sign1: it is empty")
	case bytes.HasPrefix(text, []byte("{")), bytes.HasPrefix(text, []byte("[")):
		return ErrBareJSON
	case data[0] == arrayOf4:
		return errors.New("the COSE_Sign1 lacks its tag; put the byte 0xd2 (tag 18) in front")
	case bytes.HasPrefix(text, []byte("0oR")), bytes.HasPrefix(bytes.ToLower(text), []byte("d284")):
		return errors.New("this is a COSE_Sign1 in base64 or hex; decode it to bytes first")
	}
	return errors.New("not a COSE_Sign1: it does not start with CBOR tag 18")
}

// checkAlgorithm refuses a missing or unsupported algorithm.
func (m *Message) checkAlgorithm() error {
	switch {
	case m.protected[int64(labelAlgorithm)] == nil:
		return fmt.Errorf("%w: the protected header has no alg (label 1)", identity.ErrAlgorithm)
	case m.Algorithm >= 0: // these numbers are for ciphers and MACs
		return fmt.Errorf("%w: alg %v is not a signature algorithm", identity.ErrAlgorithm, m.Algorithm)
	case m.Algorithm.Kind() == "" || m.Algorithm == identity.RS256:
		return unsupported.Errorf("%w: alg %v is not supported; use EdDSA, ES256, ES384, ES512, PS256, PS384 or PS512", identity.ErrAlgorithm, m.Algorithm)
	}
	return nil
}

// VerifySignature checks the signature under key, and nothing else.
func (m *Message) VerifySignature(key *identity.PublicKey) error {
	if err := m.checkAlgorithm(); err != nil {
		return err
	}
	if m.Payload == nil {
		return ErrDetached
	}
	return m.toCOSE().Verify(nil, coseKey{m.Algorithm, key.Verify})
}

// VerifyDetached is VerifySignature for a payload of so many bytes that is read
// as a stream.
func (m *Message) VerifyDetached(key *identity.PublicKey, payload io.Reader, size uint64) error {
	if err := m.checkAlgorithm(); err != nil {
		return err
	}
	empty := (&Message{Protected: m.Protected}).signedBytes() // it ends in the payload's head
	start := strictcbor.AppendHead(empty[:len(empty)-1], strictcbor.Bytes, size)
	return key.VerifyReader(m.Algorithm, io.MultiReader(bytes.NewReader(start), payload), m.Signature)
}

func (m *Message) toCOSE() *cose.Sign1Message {
	return &cose.Sign1Message{
		Headers: cose.Headers{
			RawProtected: strictcbor.AppendBytes(nil, m.Protected),
			Protected:    cose.ProtectedHeader{cose.HeaderLabelAlgorithm: cose.Algorithm(m.Algorithm)},
		},
		Payload:   m.Payload,
		Signature: m.Signature,
	}
}

// signedBytes returns the Sig_structure that the signature covers.
func (m *Message) signedBytes() []byte {
	return strictcbor.Marshal([]any{"Signature1", m.Protected, []byte{}, m.Payload})
}

// encode returns the message with the given unprotected header, shortest
// length prefixes and the protected bytes untouched.
func (m *Message) encode(unprotected []byte) []byte {
	const heads = 32
	b := make([]byte, 0, heads+len(m.Protected)+len(unprotected)+len(m.Payload)+len(m.Signature))
	b = append(strictcbor.AppendBytes(append(b, sign1Start...), m.Protected), unprotected...)
	if m.Payload == nil {
		b = append(b, nullItem...)
	} else {
		b = strictcbor.AppendBytes(b, m.Payload)
	}
	return strictcbor.AppendBytes(b, m.Signature)
}

// signMessage signs a payload under a protected header, to which it adds alg.
func signMessage(signer *identity.Signer, alg identity.Algorithm, protected map[int64]any, payload []byte) (*Message, error) {
	protected[labelAlgorithm] = alg
	m := &Message{Protected: strictcbor.Marshal(protected), Payload: append([]byte{}, payload...), Algorithm: alg}
	signed := m.toCOSE()
	if err := signed.Sign(nil, nil, coseSigner{alg, signer}); err != nil {
		return nil, err
	}
	m.Signature = signed.Signature
	return m, nil
}

// coseKey and coseSigner give go-cose our keys, which unlike its own know the
// fully specified algorithms and tie each algorithm to a curve.
type coseKey struct {
	alg    identity.Algorithm
	verify func(alg identity.Algorithm, message, signature []byte) error
}

func (k coseKey) Algorithm() cose.Algorithm { return cose.Algorithm(k.alg) }

func (k coseKey) Verify(content, signature []byte) error { return k.verify(k.alg, content, signature) }

type coseSigner struct {
	alg    identity.Algorithm
	signer *identity.Signer
}

func (s coseSigner) Algorithm() cose.Algorithm { return cose.Algorithm(s.alg) }

func (s coseSigner) Sign(_ io.Reader, content []byte) ([]byte, error) {
	return s.signer.Sign(s.alg, content)
}
