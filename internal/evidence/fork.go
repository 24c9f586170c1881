package evidence

import (
	"context"
	"errors"
	"fmt"

	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// forked is the verdict on sound evidence of a fork. Like an invalid one, it is
// bad news: the exit status is 1.
const forked receipt.Verdict = "forked"

// A Fork is the judgement of the evidence of one.
type Fork struct {
	File    string             `json:"file"`
	Kind    string             `json:"kind"`
	Verdict receipt.Verdict    `json:"verdict"`
	Heads   []scitt.Checkpoint `json:"heads,omitempty"`
	receipt.Report
}

func (r *run) fork(_ context.Context, f *source) (receipt.Verdict, error) {
	data, err := f.Bytes()
	if err != nil {
		return "", err
	}
	found := Fork{File: f.Path, Kind: "fork"}
	found.judge(data, r.Options.Trust)
	found.Verdict = found.Report.Verdict()
	counted := found.Verdict
	if counted == receipt.Valid {
		found.Verdict, counted = forked, receipt.Invalid
	}
	return counted, r.Out.Fork(found)
}

func (f *Fork) judge(data []byte, trust *scitt.Trust) {
	const check = "fork"
	fork, err := verify.ParseFork(data)
	switch {
	case scitt.Undecided(err):
		f.Lack(verify.CheckDecode, "", err, nil)
		return
	case err != nil:
		f.Fail(verify.CheckDecode, "", err)
		return
	case trust == nil:
		f.Lack(check, "", errors.New("the keys of the log are needed"), &receipt.Need{Input: "trust"})
		return
	}
	switch smaller, larger, err := fork.Verify(trust); {
	case scitt.Undecided(err):
		f.Lack(check, "", err, &receipt.Need{Input: "trust"})
	case err != nil:
		f.Fail(check, "", fmt.Errorf("this proves nothing against the log: %w", err))
	default:
		f.Heads = []scitt.Checkpoint{smaller, larger}
		f.Pass(check, fmt.Sprintf("%s signed the root %s for size %d, and the root %s for size %d, which does not extend it", smaller.Origin, smaller.Root, smaller.Size, larger.Root, larger.Size))
	}
}
