package verify

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// Statement verifies a statement: its headers, its issuer's signature, its
// inclusion in a log, its payload and its fingerprint.
func Statement(data []byte, opts Options) *Result {
	r := new(Result)
	m, err := scitt.ParseMessage(data)
	if len(data) == 0 {
		err = errEmpty
	}
	if err != nil {
		r.check(CheckDecode, err, "")
		return r.conclude()
	}
	s, err := m.Statement()
	if err != nil && m.IsLogReceipt() { // if there is no error, a log would admit it
		r.Lack(CheckDecode, "", errors.New("this is a log receipt; it can be verified only together with its statement"), nil)
		return r.conclude()
	}
	if errors.Is(err, scitt.ErrDetached) {
		err = nil // it is for the check of the content to say
	}
	r.open(s, err)
	if s.Issuer == "" || s.Payload == nil && err != nil {
		return r.conclude()
	}
	if s.Payload != nil {
		d, _ := Decode(s)
		return r.verify(d, []*scitt.Statement{s}, opts, Known{})
	}
	if opts.Content == nil {
		r.Lack(CheckContent, "", errors.New("the payload is detached, and the signature cannot be checked without it"), &receipt.Need{Input: "content"})
		return r.conclude()
	}
	d, err := attach(s, opts.Content)
	if err != nil {
		r.check(CheckContent, err, "")
		return r.conclude()
	}
	return r.verify(d, []*scitt.Statement{s, d.Statement}, opts, Known{}) // a log may hold either
}

// Known is what a program has already found out about a statement.
type Known struct {
	// Checks is the report of [Decoded.Authenticate] with that of
	// [Decoded.VerifyPayload] merged in. If it has no fault it stands for those
	// two steps, unless the options bring something for them besides keys.
	Checks *receipt.Report
	// Inclusion is what the trusted log's receipt proved.
	Inclusion *scitt.Inclusion
}

// Verify is [Statement] for a statement that [scitt.ParseStatement] has
// accepted. It does not check again what is known.
func (d *Decoded) Verify(opts Options, known Known) *Result {
	r := new(Result)
	r.open(d.Statement, nil)
	return r.verify(d, []*scitt.Statement{d.Statement}, opts, known)
}

func (r *Result) open(s *scitt.Statement, headers error) {
	r.ID, r.Issuer, r.Feed = s.ID(), s.Issuer, s.Feed
	r.Pass(CheckDecode, "COSE_Sign1")
	r.check(CheckHeaders, headers, "signed with "+s.Algorithm.String())
}

func (r *Result) verify(d *Decoded, forms []*scitt.Statement, opts Options, known Known) *Result {
	s := d.Statement
	r.Fingerprint, r.Receipt, r.Lifecycle = d.Fingerprint, d.Summary, d.Lifecycle

	// Inclusion comes first because it gives the time for the other checks.
	logged := inclusion(forms, opts, known.Inclusion)
	r.Inclusion = logged.Inclusion
	c := newClock(s, r.Inclusion, opts)
	authentic, payload, ok := known.reports(d, opts)
	if !ok {
		authentic, payload = d.authenticateAt(c, opts), d.VerifyPayload(opts.Options)
	}
	if opts.ChainKey != nil && authentic.Verdict() != receipt.Valid && d.Summary != nil && d.Summary.Signer == s.Issuer && s.VerifySignature(opts.ChainKey) == nil {
		r.Fail(CheckIssuerKey, "", errors.New("the statement is signed with the key of a chain, not with one of its issuer"))
	}
	r.Merge(authentic)
	r.Merge(logged.Report)
	if d.malformed != nil {
		r.Merge(*d.malformed)
	}
	r.checkPayload(d, payload, authentic.Verdict() == receipt.Valid)
	if forms[0].Payload == nil {
		r.checkAttached()
	} else {
		r.checkContent(s, opts.Content)
	}
	r.checkUnanswered(opts.Options)
	if !s.NotBefore.IsZero() || !s.NotAfter.IsZero() {
		c.check(r, CheckValidity, s.CheckTime)
	}
	if opts.Rules != RulesV1 {
		r.checkKeyValidity(opts, c)
	}
	if d.Fingerprint != nil || s.Fingerprint == nil {
		r.checkFingerprint(opts, c)
	}
	r.warnOfLimits(d.CheckLimits())
	return r.conclude()
}

// reports parts k.Checks into those of the issuer and those of the payload, if
// making them again would add nothing.
func (k Known) reports(d *Decoded, opts Options) (authentic, payload receipt.Report, ok bool) {
	// Asked in this way, the question also covers inputs that are added later.
	inputs := opts.Options
	inputs.Keys = nil
	if len(inputs.Secrets) == 0 && len(inputs.Responses) == 0 {
		inputs.Secrets, inputs.Responses = nil, nil
	}
	if k.Checks == nil || k.Checks.Fault() != nil || !reflect.ValueOf(inputs).IsZero() || len(opts.Roots) > 0 && len(d.Statement.Certificates) > 0 {
		return authentic, payload, false
	}
	checks, signatures := k.Checks.Checks, k.Checks.Signatures
	n := 1 + slices.IndexFunc(checks, func(c receipt.Check) bool { return c.Name == CheckSignature })
	if n == 0 || len(signatures) == 0 {
		return authentic, payload, false
	}
	return receipt.Report{Checks: checks[:n], Signatures: signatures[:1]},
		receipt.Report{Checks: slices.Clone(checks[n:]), Signatures: signatures[1:], Warnings: k.Checks.Warnings}, true
}

func (r *Result) warnOfLimits(err error) {
	if err != nil {
		r.Warn("over_limit", "%v", err)
	}
}

func (r *Result) checkPayload(d *Decoded, report receipt.Report, authentic bool) {
	for i, c := range report.Checks {
		leansOnStatement := c.Name == receipt.CheckSignature && c.Result == receipt.Passed && len(report.Signatures) == 0
		if leansOnStatement && !authentic {
			report.Checks[i] = receipt.Check{Name: c.Name, Result: receipt.NotChecked, Detail: "it rests on the statement's signature"}
		}
	}
	r.Merge(report)
	if r.Check(CheckPayload).Name != "" || r.Check(CheckLifecycle).Name != "" {
		return
	}
	if hash := d.Statement.PayloadHash; hash != 0 {
		r.Skip(CheckPayload, fmt.Sprintf("a hash envelope of content with the %v digest %x", hash, d.Statement.Payload), nil)
	} else if d.streamed != nil {
		r.Skip(CheckPayload, "too large to be read as a receipt", nil)
	} else {
		r.Skip(CheckPayload, "not a receipt of any known format", nil)
	}
}

func (r *Result) checkFingerprint(opts Options, c clock) {
	f := r.Fingerprint
	if f == nil {
		r.Skip(CheckFingerprint, "the statement has none", nil)
		if opts.ProbeDigest != "" {
			r.Fail(CheckProbe, "", errors.New("the statement has no fingerprint to compare with the probe"))
		}
		return
	}
	limits := *cmp.Or(opts.Limits, new(fingerprint.DefaultLimits()))
	r.check(CheckFingerprint, limits.Check(f, f.Time), fmt.Sprintf("ccs_score %v, ghost_lexicon_decay %v (self-reported)", f.CCS, f.Decay))
	limits.MinCCS, limits.MaxDecay = 0, 1
	c.check(r, CheckFingerprintAge, func(at time.Time) error { return limits.Check(f, at) })
	switch {
	case opts.ProbeDigest == "":
		r.Skip(CheckProbe, "no probe was given to compare with", &receipt.Need{Input: "probe-digest"})
	case strings.EqualFold(opts.ProbeDigest, f.Digest):
		r.Pass(CheckProbe, "the fingerprint's digest equals the probe's")
	default:
		r.Fail(CheckProbe, "", fmt.Errorf("fingerprint_digest is %q, but the probe gave %q", f.Digest, opts.ProbeDigest))
	}
}

// A clock is the time at which a statement is judged.
type clock struct {
	at     time.Time
	source string
	// claimed is a registration time from a log receipt that was not verified.
	claimed time.Time
}

func newClock(s *scitt.Statement, in *scitt.Inclusion, opts Options) clock {
	if in != nil && !in.Time.IsZero() {
		return clock{at: in.Time, source: "at registration"}
	}
	if !opts.Now.IsZero() {
		return clock{at: opts.Now, source: "at the time given"}
	}
	c := clock{at: time.Now(), source: "now"}
	for _, logReceipt := range slices.Concat(opts.LogReceipts, s.LogReceipts) {
		if r, err := scitt.ParseLogReceipt(logReceipt); err == nil && !r.Time.IsZero() {
			c.claimed = r.Time
			break
		}
	}
	return c
}

const holdsIfClaimed = "it holds at the stated time of registration, which was not verified"

func (c clock) check(r *Result, name string, holdsAt func(time.Time) error) {
	err := holdsAt(c.at)
	if err != nil && !c.claimed.IsZero() && holdsAt(c.claimed) == nil {
		r.Skip(name, holdsIfClaimed, &receipt.Need{Input: "trust"})
		return
	}
	r.check(name, err, "holds "+c.source)
}
