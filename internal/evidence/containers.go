package evidence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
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

// forked is the verdict on sound evidence of a fork. Like an invalid one, it is
// bad news: the exit status is 1.
const forked receipt.Verdict = "forked"

var forkFormat = regexp.MustCompile(`^\s*\{\s*"format"\s*:\s*"scittd-fork-v`)

// A Fork is the judgement of the evidence of one.
type Fork struct {
	File    string             `json:"file"`
	Kind    string             `json:"kind"`
	Verdict receipt.Verdict    `json:"verdict"`
	Heads   []scitt.Checkpoint `json:"heads,omitempty"`
	receipt.Report
}

func (v *Verifier) fork(_ context.Context, f *input.File) (receipt.Verdict, error) {
	data, err := f.Bytes()
	if err != nil {
		return "", err
	}
	found := Fork{File: f.Path, Kind: "fork"}

	const check = "fork"
	if fork, err := verify.ParseFork(data); err != nil {
		found.Fail(verify.CheckDecode, "", err)
	} else if v.Options.Trust == nil {
		found.Lack(check, "", errors.New("the keys of the log are needed"), &receipt.Need{Input: "trust"})
	} else if smaller, larger, err := fork.Verify(v.Options.Trust); err != nil {
		found.Fail(check, "", fmt.Errorf("this proves nothing against the log: %w", err))
	} else {
		found.Heads = []scitt.Checkpoint{smaller, larger}
		found.Pass(check, fmt.Sprintf("%s signed the root %s for size %d, and the root %s for size %d, which does not extend it", smaller.Origin, smaller.Root, smaller.Size, larger.Root, larger.Size))
	}
	found.Verdict = found.Report.Verdict()
	counted := found.Verdict
	if counted == receipt.Valid {
		found.Verdict, counted = forked, receipt.Invalid
	}
	return counted, v.Out.Fork(found)
}

// A wholeCheck verifies a file as one piece. An error means that it could not check.
type wholeCheck func(context.Context, *input.File) (receipt.Verdict, error)

// container returns the check of a file that holds more than receipts, or nil.
func (v *Verifier) container(head []byte) wholeCheck {
	switch {
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return v.bundle
	case forkFormat.Match(textfile.Decode(head)):
		return v.fork
	case locallog.IsLog(head) || locallog.IsProof(head):
		return v.local
	}
	return nil
}
