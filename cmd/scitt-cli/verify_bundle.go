package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

func bundleEvidence() evidenceKind {
	return evidenceKind{recognise: func(head []byte) bool { return bytes.HasPrefix(head, []byte("PK\x03\x04")) }, verify: verifyBundle}
}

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

// verifyBundle prints the entries that are not plainly valid, and then the whole.
func verifyBundle(ctx context.Context, v *verifier, f *input.File) (receipt.Verdict, error) {
	if v.wantsChain() {
		return "", errors.New("a bundle is not a chain, so the flags for chains do not apply\nhint: export the chain as .jsonl, or ask the log with `scitt-cli chain`")
	}
	r, size, err := randomAccess(f)
	if err != nil {
		return "", err
	}
	opts := v.opts
	if *opts.Limits == fingerprint.DefaultLimits() {
		opts.Limits = nil // the user set none, so those of each entry's policy apply
	}
	var printErr error
	entries := 0
	result, err := export.Verify(ctx, r, size, opts, func(file string, r *verify.Result) {
		entries++
		if v.saw(r.Receipt); printErr == nil && (r.Verdict != receipt.Valid || len(r.Warnings) > 0 && !v.asJSON) {
			printErr = v.print(finding{File: f.Path + ":" + file, Kind: "statement", Result: r})
		}
	})
	switch err = errors.Join(err, printErr); {
	case err != nil:
		return "", err
	case v.quiet && result.Verdict == receipt.Valid:
	case v.asJSON:
		err = cli.JSON(v.out, struct {
			File string `json:"file"`
			Kind string `json:"kind"`
			*export.Result
		}{f.Path, "bundle", result})
	default:
		what := "bundle"
		if result.Checkpoint != nil {
			what += " of " + textfile.Count(entries, "entry", "entries")
		}
		printVerdict(v.out, f.Path, result.Verdict, what)
		err = printReport(v.out, result.Report)
	}
	return result.Verdict, err
}
