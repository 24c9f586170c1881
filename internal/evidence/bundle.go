package evidence

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

// randomAccess returns a file as package zip needs it. A pipe must fit in memory.
func randomAccess(f *input.File) (io.ReaderAt, int64, error) {
	if file, ok := f.Closer.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file, info.Size(), nil
		}
	}
	data, err := f.Bytes()
	return bytes.NewReader(data), int64(len(data)), err
}

func (v *Verifier) bundle(ctx context.Context, f *input.File) (receipt.Verdict, error) {
	if v.wantsChain() {
		return "", errors.New("a bundle is not a chain, so the flags for chains do not apply\nhint: export the chain as .jsonl, or ask the log with `scitt-cli chain`")
	}
	r, size, err := randomAccess(f)
	if err != nil {
		return "", err
	}
	opts := v.Options
	if *opts.Limits == fingerprint.DefaultLimits() {
		opts.Limits = nil // the user set none, so those of each entry's policy apply
	}
	var outErr error
	result, err := export.Verify(ctx, r, size, opts, func(file string, r *verify.Result) {
		if v.saw(r.Receipt); outErr == nil {
			outErr = v.Out.Entry(Finding{File: f.Path + ":" + file, Kind: statementKind, Result: r})
		}
	})
	if err = errors.Join(err, outErr); err != nil {
		return "", err
	}
	return result.Verdict, v.Out.Bundle(f.Path, result)
}
