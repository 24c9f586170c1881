package evidence

import (
	"bytes"
	"cmp"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// ties are the real files that the evidence must commit to. One piece of evidence
// must commit to them itself. Of several, any will do, but the input and the
// output must be those of one action.
type ties struct {
	all []*tie
	// search says that there are several pieces.
	search bool
	// calls holds who has spoken of each SEP-2787 action, if both files are given.
	calls map[string]*attestedCall
}

// An attestedCall may be answered by anyone: a receipt's signer need not be the attester.
type attestedCall struct {
	attester string
	// answers says of each signer whether a receipt of theirs commits to the output.
	answers map[string]bool
}

type opener = func() (io.ReadCloser, error)

type tie struct {
	// check is also the name of the flag.
	check, path string
	open        opener
	option      func(*verify.Options) *opener
	// digests spare a search from reading the file for each piece.
	digests     map[crypto.Hash]func() string
	jsonDigests func() []string

	// actions holds those that commit to the file.
	actions map[string]bool
	// settled says that some piece's own report has a fault about the file, and
	// differs that some piece commits to another.
	settled, differs bool
}

// codeOtherFile marks a piece that a search has passed over.
const codeOtherFile = "other_file"

func isTie(check string) bool {
	return check == verify.CheckContent || check == receipt.CheckInput || check == receipt.CheckOutput
}

func newTies(v *Verifier) (*ties, error) {
	all := slices.DeleteFunc([]*tie{
		{check: verify.CheckContent, path: v.Content, option: func(o *verify.Options) *opener { return &o.Content }},
		{check: receipt.CheckInput, path: v.Input, option: func(o *verify.Options) *opener { return &o.Input }},
		{check: receipt.CheckOutput, path: v.Output, option: func(o *verify.Options) *opener { return &o.Output }},
	}, func(t *tie) bool { return t.path == "" })
	for _, t := range all {
		if err := t.prepare(); err != nil {
			return nil, fmt.Errorf("--%s: %w", t.check, err)
		}
	}
	ts := &ties{all: all}
	if v.Input != "" && v.Output != "" {
		ts.calls = map[string]*attestedCall{}
		ts.sawCall(&verify.Result{Receipt: summaryOf(v.Options.Attestation)})
	}
	return ts, nil
}

func (t *tie) prepare() error {
	f, err := input.Open(t.path)
	if err != nil {
		return err
	}
	defer f.Close()
	t.open = func() (io.ReadCloser, error) { return os.Open(t.path) }
	if file, _ := f.Regular(); file == nil { // a pipe can be read only once
		data, err := f.Bytes()
		if err != nil {
			return err
		}
		t.open = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }
	}
	t.actions, t.digests = map[string]bool{}, map[crypto.Hash]func() string{}
	for _, hash := range []crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512} {
		t.digests[hash] = sync.OnceValue(func() string {
			h := hash.New()
			if t.copyTo(h, 1<<62) != nil {
				return ""
			}
			return hex.EncodeToString(h.Sum(nil))
		})
	}
	t.jsonDigests = sync.OnceValue(func() []string {
		var text bytes.Buffer
		_ = t.copyTo(&text, input.MaxBytes+1) // what is not JSON has no such digest
		canonical, _ := agentreceipt.Hash(text.Bytes())
		value, _ := xaip.HashJSON(text.Bytes())
		return []string{strings.TrimPrefix(canonical, "sha256:"), value, minifiedDigest(text.Bytes())}
	})
	return nil
}

func minifiedDigest(text []byte) string {
	minified, _ := jsontree.Minify(text) // what is not JSON gets a digest that no receipt has
	return xaip.Hash(minified)
}

func (t *tie) copyTo(w io.Writer, limit int64) error {
	r, err := t.open()
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.Copy(w, io.LimitReader(r, limit))
	return err
}

// verify calls check with the ties that suit a piece. d may be nil.
func (ts *ties) verify(opts verify.Options, d *Document, check func(verify.Options) *verify.Result) *verify.Result {
	if !ts.search {
		for _, t := range ts.all {
			*t.option(&opts) = t.open
		}
		return check(opts)
	}
	result := check(opts)
	var others []string
	for _, t := range ts.all {
		digest, mayMatch := t.compare(d, result.Receipt)
		if !mayMatch {
			others = append(others, t.check)
			continue
		}
		tied := opts
		*t.option(&tied) = t.open
		again := check(tied)
		switch c := again.Check(t.check); {
		case c.Result == receipt.Passed, c.Required && digest != "":
			opts, result = tied, again
		case c.Result == receipt.Failed:
			others = append(others, t.check)
		}
	}
	for _, name := range others {
		result.Checks = append(slices.DeleteFunc(result.Checks, func(c receipt.Check) bool { return c.Name == name && !c.Required }),
			receipt.Check{Name: name, Result: receipt.NotChecked, Code: codeOtherFile, Detail: "this is not about the file given"})
	}
	return result
}

// compare returns the digest that a piece shows for the file, if any, and false
// if that cannot be the file's. Whether it is, only the verifier can say.
func (t *tie) compare(d *Document, s *receipt.Summary) (digest string, mayMatch bool) {
	hash := crypto.SHA256
	switch {
	case t.check == receipt.CheckInput && s != nil:
		digest = s.InputHash
	case t.check == receipt.CheckOutput && s != nil:
		digest = s.OutputHash
	case t.check == verify.CheckContent && d != nil && d.statement:
		if statement, err := scitt.ParseStatement(d.Data); err == nil && statement.PayloadHash != 0 {
			hash, digest = statement.PayloadHash, hex.EncodeToString(statement.Payload)
		} else if err == nil && s != nil {
			digest = minifiedDigest(statement.Payload)
		} else if err == nil {
			digest = xaip.Hash(statement.Payload)
		}
	}
	if digest == "" || t.digests[hash] == nil {
		return "", true
	}
	fits := func(file string) bool { return strings.HasPrefix(file, digest) }
	raw := t.digests[hash]()
	return digest, raw == "" || fits(raw) || s != nil && slices.ContainsFunc(t.jsonDigests(), fits)
}

// saw takes note of how a piece's last result stands to the files.
func (ts *ties) saw(result *verify.Result) {
	ts.sawCall(result)
	for _, t := range ts.all {
		for _, c := range result.Checks {
			switch {
			case c.Name != t.check:
			case c.Code == codeOtherFile:
				t.differs = true
			case c.Result == receipt.Passed:
				t.actions[actionOf(result)] = true
			case c.Result == receipt.Failed, c.Required && c.Needs == nil, c.Required && !ts.search:
				t.settled = true
			}
		}
	}
}

func (ts *ties) sawCall(result *verify.Result) {
	s := result.Receipt
	if ts.calls == nil || s == nil || s.Format != sep2787.AttestationName && s.Answers == "" {
		return
	}
	action := actionOf(result)
	c := cmp.Or(ts.calls[action], &attestedCall{answers: map[string]bool{}})
	if ts.calls[action] = c; s.Answers == "" {
		c.attester = s.Signer
	} else {
		c.answers[s.Signer] = c.answers[s.Signer] || passed(result, receipt.CheckOutput)
	}
}

// dispute tells of signers who disagree about the output, unless the attester's
// own receipt commits to it.
func (c *attestedCall) dispute() error {
	if c == nil || c.answers[c.attester] {
		return nil
	}
	sides := map[bool]string{}
	for _, signer := range slices.Sorted(maps.Keys(c.answers)) {
		sides[c.answers[signer]] = signer
	}
	if len(sides) < 2 {
		return nil
	}
	return fmt.Errorf("a receipt of %s commits to it, but one of %s for the same attestation does not; give only the receipt whose signer you believe, with --attestation", textfile.Quote(sides[true]), textfile.Quote(sides[false]))
}

// actionOf names what a piece is about. SEP-2787 takes two pieces for one action.
func actionOf(result *verify.Result) string {
	switch s := result.Receipt; {
	case s == nil:
		return ""
	case s.Format == sep2787.AttestationName:
		return s.Hash + " " + s.Invocation
	case s.Answers != "":
		return s.Answers + " " + s.Invocation
	default:
		return s.Digest
	}
}

// unmatched returns a finding for each file that the evidence is not tied to.
func (ts *ties) unmatched() (findings []Finding) {
	var in *tie
	for _, t := range ts.all {
		result := new(verify.Result)
		switch {
		case t.settled:
		case len(t.actions) == 0 && t.differs:
			result.Fail(t.check, "", errors.New("none of the evidence commits to this file"))
		case len(t.actions) == 0 && t.check == verify.CheckContent:
			result.Lack(t.check, "", errors.New("--content is for a statement's payload or digest, and no statement could be held against it"), nil)
		case len(t.actions) == 0:
			result.Lack(t.check, "", fmt.Errorf("no receipt has a hash of its %s that could be held against it", t.check), nil)
		case t.check == receipt.CheckInput:
			in = t
		case t.check == receipt.CheckOutput && in != nil:
			ts.checkOneAction(result, in, t)
		}
		if len(result.Checks) > 0 {
			findings = append(findings, Finding{File: t.path, Kind: t.check, Result: concluded(result)})
		}
	}
	return findings
}

// checkOneAction adds a fault unless some action has both files beyond dispute.
func (ts *ties) checkOneAction(result *verify.Result, in, out *tie) {
	var disputed error
	for _, action := range slices.Sorted(maps.Keys(out.actions)) {
		if in.actions[action] {
			if disputed = ts.calls[action].dispute(); disputed == nil {
				return
			}
		}
	}
	if disputed != nil {
		result.Lack(out.check, "", disputed, nil)
	} else {
		result.Fail(out.check, "", fmt.Errorf("it is the output of another action than the one whose input is %s", in.path))
	}
}
