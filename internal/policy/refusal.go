package policy

import (
	"errors"
	"fmt"

	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Reason is a stable word for why a statement was refused.
type Reason string

const (
	Malformed      Reason = "malformed"
	PayloadMissing Reason = "payload_missing"
	BadAlgorithm   Reason = "algorithm"
	UnknownIssuer  Reason = "issuer"
	BadKey         Reason = "key"
	BadSignature   Reason = "signature"
	BadFeed        Reason = "feed"
	BadFormat      Reason = "format"
	BadHeaderStyle Reason = "header_style"
	BadFingerprint Reason = "fingerprint"
	BadReceipt     Reason = "receipt"
	Unverified     Reason = "unverified"
	BadRelay       Reason = "relay"
	Untimely       Reason = "freshness"
	NoCosignature  Reason = "cosignature"
	NoTimestamp    Reason = "timestamp"
	Warned         Reason = "warning"
	Repeat         Reason = "repeat"
	BrokenRule     Reason = "rule"
	NotAdmin       Reason = "administrator"
	BadPolicy      Reason = "policy"
	StalePolicy    Reason = "policy_replaced"
	NoKeyID        Reason = "key_id"
	OverLimit      Reason = "limit"
	PrivateKey     Reason = "private_key"
	Malleable      Reason = "malleable"
	BadErasure     Reason = "erasure"
)

// A Refusal is a final "no": sending the same again will not help unless the
// log changes.
type Refusal struct {
	Reason Reason
	Detail string
	// Rule names the custom rule that was broken.
	Rule string
	// Repeats is the first entry with the same receipt.
	Repeats scitt.Hash
	// Authenticated says that the issuer's signature had been verified.
	Authenticated bool

	cause error
}

func (r *Refusal) Error() string { return r.Detail }

func (r *Refusal) Unwrap() error { return r.cause }

// Refusef refuses an authenticated statement.
func Refusef(reason Reason, format string, args ...any) error {
	return &Refusal{Reason: reason, Detail: fmt.Sprintf(format, args...), Authenticated: true}
}

// ParseStatement is scitt.ParseStatement with a Refusal as its error.
func ParseStatement(data []byte) (*scitt.Statement, error) {
	s, err := scitt.ParseStatement(data)
	switch {
	case err == nil:
		return s, nil
	case errors.Is(err, scitt.ErrBareJSON):
		return nil, &Refusal{Reason: Malformed, Detail: err.Error() + "; wrap it in one with `scitt-cli sign --key KEY --feed FEED FILE`, or let `scitt-cli register` do so"}
	}
	return nil, unauthenticated(Malformed, err)
}

// unauthenticated refuses a statement that may not be from its issuer at all.
func unauthenticated(reason Reason, err error) error {
	switch {
	case errors.Is(err, identity.ErrUnavailable):
		return err
	case errors.Is(err, scitt.ErrDetached):
		reason = PayloadMissing
	case errors.Is(err, identity.ErrAlgorithm):
		reason = BadAlgorithm
	case errors.Is(err, identity.ErrNoKey):
		reason = UnknownIssuer
	case errors.Is(err, identity.ErrSignature):
		reason = BadSignature
	}
	return &Refusal{Reason: reason, Detail: err.Error()}
}
