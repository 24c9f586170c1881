package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func (r *run) localOptions() (locallog.Options, error) {
	opts := locallog.Options{Options: r.Options}
	if opts.Trust != nil && r.LogKeys == nil || opts.Proof != nil || len(opts.LogReceipts) > 0 {
		return opts, errors.New("the flags for a service's proofs, and $SCITT_TRUST, do not apply to a local log\nhint: give the key of its seals with --log-key FILE")
	}
	opts.Trust = nil
	TrustSeals(&opts, r.LogKeys...)
	return opts, nil
}

func (r *run) localProof(_ context.Context, s *source) (receipt.Verdict, error) {
	opts, err := r.localOptions()
	data, readErr := s.Bytes()
	if err = cmp.Or(err, readErr); err != nil {
		return "", err
	}
	result := r.ties.verify(opts.Options, nil, func(tied verify.Options) *verify.Result {
		opts.Options = tied
		result, proofErr := locallog.VerifyProof(data, opts)
		err = cmp.Or(err, proofErr)
		return cmp.Or(result, new(verify.Result))
	})
	if err != nil {
		return "", err
	}
	r.saw(result)
	r.noteLogged(result)
	r.problem(r.holdVoucher(Document{Path: s.Path}, result))
	return result.Verdict, r.Out.Finding(Finding{File: s.Path, Kind: "proof", Result: result})
}

func (r *run) localLog(ctx context.Context, s *source) (receipt.Verdict, error) {
	opts, err := r.localOptions()
	if err != nil {
		return "", err
	}
	var digests []string
	sealed := new(int)
	opts.Each = func(index uint64, record locallog.Record, result *verify.Result) {
		// By itself a log has judged its chains, and nothing need be kept of a record.
		together := !s.only || r.wantsChain() || r.forChild
		if r.saw(result); together {
			r.problem(r.holdVoucher(Document{s.Path, input.Document{Line: int(index) + 1}, origin{sealed: sealed}}, result))
		}
		if !s.only && r.Options.Trust != nil {
			digests = append(digests, unchainedDigest(result))
		}
		if (together || len(r.ties.all) > 0) && r.relates(result) {
			path := fmt.Sprintf("%s:record %d", s.Path, index)
			r.holdVouched(Document{path, input.Document{Data: record.Data}, origin{statement: record.Kind == locallog.KindStatement}}, result.Verdict)
		}
	}
	result, err := s.verifyLog(ctx, opts)
	if err != nil {
		return "", err
	}
	*sealed = int(result.Records - result.Unsealed)
	for _, digest := range digests[:min(*sealed, len(digests))] {
		r.logged[digest] = true
	}
	for i, c := range result.Checks { // name the flags of this command
		if c.Name == locallog.CheckKept {
			result.Checks[i].Detail, result.Checks[i].Needs = c.Detail+"; see scitt-cli local verify --checkpoint", nil
		} else if c.Name == locallog.CheckSeals && c.Needs != nil {
			c.Needs.Input = "log-key"
		}
	}
	return result.Verdict, r.Out.LocalLog(s.Path, result)
}

func (s *source) verifyLog(ctx context.Context, opts locallog.Options) (*locallog.Result, error) {
	f, err := s.openLog()
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Verify(ctx, opts)
}

// contentName returns a statement's ID or a receipt's digest, and "" for all else.
func contentName(data []byte) string {
	if s, err := scitt.ParseStatement(data); err == nil {
		return s.ID().String()
	}
	return cmp.Or(locallog.NewRecord(data).Summary(), new(receipt.Summary)).Digest
}

// VerifyLogHolds verifies a local log, and that it holds all that is in some files.
func VerifyLogHolds(ctx context.Context, f *locallog.File, opts locallog.Options, paths []string, skipped Skipper, progress func(done uint64)) (*locallog.Result, error) {
	documents, places, err := ReadDocuments(ctx, paths, skipped)
	if err != nil {
		return nil, err
	}
	missing, names := map[string]bool{}, make([]string, len(documents))
	for i, data := range documents {
		names[i] = contentName(data)
		missing[names[i]] = true
	}
	opts.Each = func(index uint64, _ locallog.Record, r *verify.Result) {
		if delete(missing, r.ID.String()); r.Receipt != nil {
			delete(missing, r.Receipt.Digest)
		}
		progress(index + 1)
	}
	result, err := f.Verify(ctx, opts)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(names, func(name string) bool { return missing[name] }); i >= 0 && result.FirstFault == nil {
		result.Fail(verify.CheckInclusion, "", fmt.Errorf("%s is not in the log", places[i]))
		result.Verdict = receipt.Invalid
	} else if i < 0 && len(names) > 0 {
		result.Pass(verify.CheckInclusion, "all that was given is in the log")
	}
	return result, nil
}
