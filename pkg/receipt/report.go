package receipt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/pkg/identity"
)

// Result is the outcome of one check.
type Result string

// The results of a check.
const (
	Passed     Result = "passed"
	Failed     Result = "failed"
	NotChecked Result = "not_checked"
)

// Verdict is the outcome of all checks together.
type Verdict string

// The verdicts. Unverified means that nothing failed, but that a check which
// matters could not be made.
const (
	Valid      Verdict = "valid"
	Invalid    Verdict = "invalid"
	Unverified Verdict = "could_not_check"
)

// The names of the checks that every format has.
const (
	CheckSignature = "receipt_signature" // the receipt's own
	CheckInput     = "input"             // of [Options.Input]
	CheckOutput    = "output"            // of [Options.Output]
)

// WarnLooseNumber is the code of a warning that any format may raise: the
// signature holds for a number only as RFC 8785 rewrites it, so whoever passed
// the receipt on could have changed the number, or the receipt's digest.
const WarnLooseNumber = "loose_number"

// A Check is one step of verification.
type Check struct {
	Name   string `json:"name"`
	Result Result `json:"result"`
	Detail string `json:"detail,omitempty"`
	// Code is the format's own name for the fault, if it has one.
	Code string `json:"code,omitempty"`
	// Required marks a check, not made, without which there is no verdict.
	Required bool `json:"required,omitempty"`
	// Needs names the missing input that would let the check be made.
	Needs *Need `json:"needs,omitempty"`
	// Err is the cause of a failure or of a required check not being made.
	Err error `json:"-"`
}

// A Need is an input that the verifier was not given.
type Need struct {
	// Input is key, secret, tsa-root, response, attestation, result,
	// ref-content, parent, trust, proof, probe-digest, content, x509-root or
	// log-receipt: the names of the command line's flags.
	Input string `json:"input"`
	// For is the identity or receipt that the input is for, if that matters.
	For string `json:"for,omitempty"`
}

// A Warning is an oddity that leaves the verdict unchanged.
type Warning struct {
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

// A Signature records whose signature verified, and under which key.
type Signature struct {
	// Check is the name of the check that verified it.
	Check  string `json:"check"`
	Signer string `json:"signer"`
	// Key is nil for a shared secret.
	Key *identity.PublicKey `json:"key,omitempty"`
}

// A Report lists the checks of one piece of evidence.
type Report struct {
	Checks     []Check     `json:"checks"`
	Warnings   []Warning   `json:"warnings,omitempty"`
	Signatures []Signature `json:"signatures,omitempty"`
	// Remarks would be warnings if they were not ordinary among real emitters.
	// They are for a policy that refuses one of their codes by name.
	Remarks []Warning `json:"-"`
}

// Pass records a check that passed.
func (r *Report) Pass(name, detail string) {
	r.Checks = append(r.Checks, Check{Name: name, Result: Passed, Detail: detail})
}

// Fail records a check that failed. The code may be empty.
func (r *Report) Fail(name, code string, err error) {
	r.Checks = append(r.Checks, Check{Name: name, Result: Failed, Detail: err.Error(), Code: code, Err: err})
}

// Skip records a check that was not made and that the verdict can do without.
func (r *Report) Skip(name, detail string, needs *Need) {
	r.Checks = append(r.Checks, Check{Name: name, Result: NotChecked, Detail: detail, Needs: needs})
}

// Lack records a check that was not made and that the verdict depends on.
func (r *Report) Lack(name, code string, err error, needs *Need) {
	r.Checks = append(r.Checks, Check{Name: name, Result: NotChecked, Detail: err.Error(), Code: code, Required: true, Needs: needs, Err: err})
}

// Warn records a warning.
func (r *Report) Warn(code, format string, args ...any) {
	r.Warnings = append(r.Warnings, Warning{Code: code, Detail: fmt.Sprintf(format, args...)})
}

// Signed records the outcome of checking a signature: the key that verified
// it, or the error from resolving the signer or trying its keys.
func (r *Report) Signed(name, signer string, key *identity.PublicKey, err error) {
	switch {
	case err == nil:
		r.Pass(name, "signed by "+signer)
		r.Signatures = append(r.Signatures, Signature{Check: name, Signer: signer, Key: key})
	case errors.Is(err, identity.ErrNoKey), errors.Is(err, identity.ErrUnavailable):
		r.Lack(name, "", err, &Need{Input: "key", For: signer})
	case errors.Is(err, errors.ErrUnsupported):
		r.Lack(name, "", err, nil)
	default:
		r.Fail(name, "", err)
	}
}

// Merge adds everything in other to r.
func (r *Report) Merge(other Report) {
	r.Checks = append(r.Checks, other.Checks...)
	r.Warnings = append(r.Warnings, other.Warnings...)
	r.Remarks = append(r.Remarks, other.Remarks...)
	r.Signatures = append(r.Signatures, other.Signatures...)
}

// Check returns the first check of this name, or the zero Check.
func (r *Report) Check(name string) Check {
	if i := slices.IndexFunc(r.Checks, func(c Check) bool { return c.Name == name }); i >= 0 {
		return r.Checks[i]
	}
	return Check{}
}

// Fault returns the first failed check, or else the first required one that
// was not made. It returns nil if the evidence is valid.
func (r *Report) Fault() *Check {
	i := slices.IndexFunc(r.Checks, func(c Check) bool { return c.Result == Failed })
	if i < 0 {
		i = slices.IndexFunc(r.Checks, func(c Check) bool { return c.Required })
	}
	if i < 0 {
		return nil
	}
	return &r.Checks[i]
}

// Verdict sums up the checks.
func (r *Report) Verdict() Verdict {
	switch fault := r.Fault(); {
	case fault != nil && fault.Result == Failed:
		return Invalid
	case fault != nil || len(r.Checks) == 0:
		return Unverified
	}
	return Valid
}

// Err returns nil if the evidence is valid, and otherwise the first fault.
func (r *Report) Err() error {
	if fault := r.Fault(); fault != nil {
		if fault.Err == nil { // the report was read from JSON
			return fmt.Errorf("%s: %s", fault.Name, fault.Detail)
		}
		return fmt.Errorf("%s: %w", fault.Name, fault.Err)
	}
	if len(r.Checks) == 0 {
		return errors.New("nothing was checked")
	}
	return nil
}
