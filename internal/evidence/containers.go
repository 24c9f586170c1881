package evidence

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A wholeCheck verifies a file as one piece. An error means that it could not check.
type wholeCheck func(context.Context, *source) (receipt.Verdict, error)

// container returns the check of a file that holds more than receipts, or nil.
func (r *run) container(k kind) wholeCheck {
	switch k {
	case kindBundle, kindBundleDir:
		return r.bundle
	case kindFork:
		return r.fork
	case kindLocalLog:
		return r.localLog
	case kindLocalProof:
		return r.localProof
	}
	return nil
}

func (r *run) checkWhole(ctx context.Context, s *source, check wholeCheck) {
	r.pieces, r.ties.search = r.pieces+1, !s.only
	if verdict, err := check(ctx, s); err != nil {
		r.problem(fmt.Errorf("%s: %w", s.Path, err))
	} else {
		r.verdicts[verdict]++
	}
}

func (r *run) bundle(ctx context.Context, s *source) (receipt.Verdict, error) {
	opts := r.Options
	if opts.Limits != nil && *opts.Limits == fingerprint.DefaultLimits() {
		opts.Limits = nil // the user set none, so those of each entry's policy apply
	}
	pathOf := func(file string) string { return s.Path + ":" + file }
	if s.kind == kindBundleDir {
		pathOf = func(file string) string { return filepath.Join(s.Path, file) }
	}
	var err error
	related := map[string]relatedEntry{}
	each := func(file string, result *verify.Result) {
		if r.saw(result); !s.only || s.kind == kindBundleDir { // other files may lie in its directory
			r.noteLogged(result)
		}
		err = cmp.Or(err, r.Out.Entry(Finding{File: pathOf(file), Kind: statementKind, Result: result}), r.holdVoucher(Document{Path: pathOf(file)}, result))
		if r.relates(result) {
			related[file] = relatedEntry{result.ID, result.Verdict}
		}
	}
	result, verifyErr := s.verifyBundle(ctx, opts, each)
	if err = cmp.Or(verifyErr, err); err == nil && len(related) > 0 {
		err = r.holdEntries(s, related, pathOf)
	}
	if err != nil {
		return "", err
	}
	return result.Verdict, r.Out.Bundle(s.Path, result)
}

func (s *source) verifyBundle(ctx context.Context, opts verify.Options, each func(string, *verify.Result)) (*export.Result, error) {
	if s.kind == kindBundleDir {
		return export.VerifyDir(ctx, s.Path, opts, each)
	}
	file, size, err := s.randomAccess()
	if err != nil {
		return nil, err
	}
	return export.Verify(ctx, file, size, opts, each)
}

// relates reports whether what a container vouches for is yet to be held against
// other files.
func (r *run) relates(result *verify.Result) bool {
	s := result.Receipt
	paired := s != nil && (s.Format == sep2787.ReceiptName || s.Format == sep2787.AttestationName) && passed(result, receipt.CheckSignature)
	return result.Verdict != receipt.Invalid && (paired || len(r.ties.all) > 0)
}

type relatedEntry struct {
	id      scitt.Hash
	verdict receipt.Verdict
}

// holdEntries reads some entries of a bundle again, which must have the same IDs.
func (r *run) holdEntries(s *source, related map[string]relatedEntry, pathOf func(string) string) error {
	contents, err := s.openBundle()
	if err != nil {
		return err
	}
	for file, read := range contents.Entries() {
		if e, wanted := related[file]; wanted {
			data, err := read()
			if err != nil {
				return err
			}
			if statement, err := scitt.ParseStatement(data); err != nil || statement.ID() != e.id {
				return fmt.Errorf("%s changed while it was read", file)
			}
			r.holdVouched(Document{pathOf(file), input.Document{Data: data}, origin{statement: true}}, e.verdict)
		}
	}
	return nil
}

// holdVouched keeps a document out of the chains, which have heard of it already.
func (r *run) holdVouched(d Document, verdict receipt.Verdict) {
	c := d.claim()
	if d.vouched, d.doubted = true, verdict != receipt.Valid; c.chained() {
		c = claim{}
	}
	r.hold(d, c)
}

// A voucher is what its chain needs to know of a receipt that its container has
// verified. A bundle does that with keys from the policies in it.
type voucher struct {
	Summary    *receipt.Summary
	Checks     []receipt.Check
	Signatures []receipt.Signature
}

// holdVoucher holds a voucher as the content of d.
func (r *run) holdVoucher(d Document, result *verify.Result) error {
	// Anyone may have written a receipt whose signature was not verified, so it
	// counts for its chain only if the whole of that is asked for.
	if s := result.Receipt; s == nil || s.Chain == nil || result.Verdict == receipt.Invalid || !passed(result, receipt.CheckSignature) && !r.wantsChain() {
		return nil
	}
	v := voucher{Summary: new(*result.Receipt)}
	v.Summary.Time = time.Time{} // not every time can be written
	for _, c := range result.Checks {
		if slices.Contains([]string{receipt.CheckSignature, agentreceipt.CheckKeyRotation, verify.CheckInclusion}, c.Name) {
			v.Checks = append(v.Checks, c)
		}
	}
	v.Signatures = slices.DeleteFunc(slices.Clone(result.Signatures), func(s receipt.Signature) bool { return s.Check != receipt.CheckSignature })
	data, err := json.Marshal(v)
	if d.Data, d.vouched = data, true; err == nil {
		r.hold(d, claim{agentreceipt.Name, v.Summary})
	}
	return err
}

func readVoucher(data []byte) *verify.Result {
	var v voucher
	if err := json.Unmarshal(data, &v); err != nil {
		return unread(err)
	}
	return concluded(&verify.Result{Receipt: v.Summary, Report: receipt.Report{Checks: v.Checks, Signatures: v.Signatures}})
}
