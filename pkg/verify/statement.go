package verify

import (
	"cmp"
	"errors"
	"fmt"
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
	if err == nil && m.IsLogReceipt() {
		err = errors.New("this is a log receipt; it can be verified only together with its statement")
	}
	if err != nil {
		r.Fail(CheckDecode, "", err)
		return r.conclude()
	}
	r.Pass(CheckDecode, "COSE_Sign1")
	s, err := m.Statement()
	r.ID, r.Issuer, r.Feed = s.ID(), s.Issuer, s.Feed
	r.check(CheckHeaders, err, "signed with "+s.Algorithm.String())
	if s.Issuer == "" || s.Payload == nil {
		return r.conclude()
	}
	d, malformed := Decode(s)
	r.Fingerprint, r.Receipt, r.Lifecycle = d.Fingerprint, d.Summary, d.Lifecycle

	// Inclusion comes first because it gives the time for the other checks.
	logged := inclusion(s, opts)
	r.Inclusion = logged.Inclusion
	c := newClock(s, r.Inclusion, opts.Now)
	issuerOpts := opts
	issuerOpts.Now = c.at
	authentic, _ := d.Authenticate(issuerOpts)
	if opts.ChainKey != nil && authentic.Verdict() != receipt.Valid && d.Summary != nil && d.Summary.Signer == s.Issuer && s.VerifySignature(opts.ChainKey) == nil {
		r.Fail(CheckIssuerKey, "", errors.New("the statement is signed with the key of a chain, not with one of its issuer"))
	}
	r.Merge(authentic)
	r.Merge(logged.Report)
	r.Merge(malformed)
	r.checkPayload(d, opts.Options, authentic.Verdict() == receipt.Valid)
	if !s.NotBefore.IsZero() || !s.NotAfter.IsZero() {
		c.check(r, CheckValidity, s.CheckTime)
	}
	if d.Fingerprint != nil || s.Fingerprint == nil {
		r.checkFingerprint(opts, c)
	}
	return r.conclude()
}

func (r *Result) check(name string, err error, detail string) {
	if err != nil {
		r.Fail(name, "", err)
	} else {
		r.Pass(name, detail)
	}
}

func (r *Result) checkPayload(d *Decoded, opts receipt.Options, authentic bool) {
	report := d.VerifyPayload(opts)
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

func newClock(s *scitt.Statement, in *scitt.Inclusion, now time.Time) clock {
	if in != nil && !in.Time.IsZero() {
		return clock{at: in.Time, source: "at registration"}
	}
	if !now.IsZero() {
		return clock{at: now, source: "at the time given"}
	}
	c := clock{at: time.Now(), source: "now"}
	if len(s.LogReceipts) > 0 {
		if r, err := scitt.ParseLogReceipt(s.LogReceipts[0]); err == nil {
			c.claimed = r.Time
		}
	}
	return c
}

func (c clock) check(r *Result, name string, holdsAt func(time.Time) error) {
	err := holdsAt(c.at)
	if err != nil && !c.claimed.IsZero() && holdsAt(c.claimed) == nil {
		r.Skip(name, "it holds at the stated time of registration, which was not verified", &receipt.Need{Input: "trust"})
		return
	}
	r.check(name, err, "holds "+c.source)
}

// inclusion checks log receipts and the proof under a checkpoint.
func inclusion(s *scitt.Statement, opts Options) *Result {
	r := new(Result)
	if opts.Trust == nil {
		if opts.Proof != nil || len(opts.LogReceipts) > 0 {
			r.Lack(CheckInclusion, "", errors.New("a proof was given, but not the keys of its log"), &receipt.Need{Input: "trust"})
		} else {
			r.Skip(CheckInclusion, "inclusion was not checked: no log is trusted", &receipt.Need{Input: "trust"})
		}
		return r
	}
	if logReceipts := slices.Concat(opts.LogReceipts, s.LogReceipts); len(logReceipts) > 0 || opts.Proof == nil {
		in, err := firstInclusion(s, opts.Trust, logReceipts)
		r.included(CheckInclusion, in, err)
	}
	if opts.Proof != nil {
		in, err := opts.Trust.VerifyProofFile(s, *opts.Proof)
		r.included(CheckCheckpoint, in, err)
	} else if opts.Trust.Quorum > 0 {
		r.Fail(CheckCheckpoint, "", fmt.Errorf("%w: witnesses sign checkpoints, not log receipts, so a .tlog-proof is needed", scitt.ErrQuorum))
		r.Checks[len(r.Checks)-1].Needs = &receipt.Need{Input: "proof"}
	}
	return r
}

func (r *Result) included(name string, in scitt.Inclusion, err error) {
	if err == nil && r.Inclusion == nil {
		r.Inclusion = &in
	}
	r.check(name, err, fmt.Sprintf("entry %d of %d in %s", in.Index, in.Size, cmp.Or(in.Origin, "the trusted log")))
}

// maxLogReceipts bounds the signature checks that one statement can cause.
const maxLogReceipts = 16

// firstInclusion passes over other logs' receipts, as RFC 9943 allows.
func firstInclusion(s *scitt.Statement, trust *scitt.Trust, logReceipts [][]byte) (scitt.Inclusion, error) {
	failure := errors.New("the statement has no log receipt; verify the transparent statement that registration returned")
	if len(logReceipts) > maxLogReceipts {
		return scitt.Inclusion{}, fmt.Errorf("the statement has more than %d log receipts", maxLogReceipts)
	}
	for i, logReceipt := range logReceipts {
		in, err := trust.VerifyInclusion(s, logReceipt)
		if err == nil {
			return in, nil
		}
		if i == 0 || !errors.Is(err, scitt.ErrUnknownLogKey) {
			failure = err
		}
	}
	return scitt.Inclusion{}, failure
}
