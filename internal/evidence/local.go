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

func (v *Verifier) local(ctx context.Context, f *input.File) (receipt.Verdict, error) {
	if v.Options.Trust != nil && v.LogKey == nil || v.Options.Proof != nil || len(v.Options.LogReceipts) > 0 || v.wantsChain() {
		return "", errors.New("the flags for a service's proofs and for chains do not apply to a local log\nhint: give the key of its seals with --log-key FILE")
	}
	opts := locallog.Options{Options: v.Options}
	if opts.Trust = nil; v.LogKey != nil {
		TrustSeals(&opts, v.LogKey)
	} else {
		TrustSeals(&opts)
	}
	if !locallog.IsLog(f.Head) {
		data, err := f.Bytes()
		if err != nil {
			return "", err
		}
		result, err := locallog.VerifyProof(data, opts)
		if err != nil {
			return "", err
		}
		v.saw(result.Receipt)
		return result.Verdict, v.Out.Finding(Finding{File: f.Path, Kind: "proof", Result: result})
	}
	opts.Each = func(_ uint64, _ locallog.Record, r *verify.Result) { v.saw(r.Receipt) }
	result, err := verifyLocalLog(ctx, f.Path, opts)
	if err != nil {
		return "", err
	}
	for i, c := range result.Checks { // name the flags of this command
		if c.Name == locallog.CheckKept {
			result.Checks[i].Detail, result.Checks[i].Needs = c.Detail+"; see scitt-cli local verify --checkpoint", nil
		} else if c.Name == locallog.CheckSeals && c.Needs != nil {
			c.Needs.Input = "log-key"
		}
	}
	return result.Verdict, v.Out.LocalLog(f.Path, result)
}

func verifyLocalLog(ctx context.Context, path string, opts locallog.Options) (*locallog.Result, error) {
	if path == input.Stdin {
		return nil, errors.New("a local log must be given as a file, not on standard input")
	}
	f, err := locallog.Open(path)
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
func VerifyLogHolds(ctx context.Context, f *locallog.File, opts locallog.Options, paths []string, progress func(done uint64)) (*locallog.Result, error) {
	documents, places, err := ReadDocuments(paths)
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
