package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// forked is the verdict on sound evidence of a fork. Like an invalid one, it is
// bad news: the exit status is 1.
const forked receipt.Verdict = "forked"

var forkFormat = regexp.MustCompile(`^\s*\{\s*"format"\s*:\s*"scittd-fork-v`)

func forkEvidence() evidenceKind {
	return evidenceKind{recognise: func(head []byte) bool { return forkFormat.Match(textfile.Decode(head)) }, verify: verifyFork}
}

func verifyFork(_ context.Context, v *verifier, f *input.File) (receipt.Verdict, error) {
	data, err := f.Bytes()
	if err != nil {
		return "", err
	}
	found := struct {
		File    string             `json:"file"`
		Kind    string             `json:"kind"`
		Verdict receipt.Verdict    `json:"verdict"`
		Heads   []scitt.Checkpoint `json:"heads,omitempty"`
		receipt.Report
	}{File: f.Path, Kind: "fork"}

	const check = "fork"
	if fork, err := verify.ParseFork(data); err != nil {
		found.Fail(verify.CheckDecode, "", err)
	} else if v.opts.Trust == nil {
		found.Lack(check, "", errors.New("the keys of the log are needed"), &receipt.Need{Input: "trust"})
	} else if smaller, larger, err := fork.Verify(v.opts.Trust); err != nil {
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
	if v.asJSON {
		return counted, cli.JSON(v.out, found)
	}
	printVerdict(v.out, f.Path, found.Verdict, "evidence of a fork")
	return counted, printReport(v.out, found.Report)
}
