package sep2787

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/internal/content"
)

// A Commitment pins a JSON value: a call's arguments, or its result. It is
// either a reference or a projection, and is made by [CommitDigest],
// [CommitProjection] or [CommitRef].
type Commitment struct {
	// Ref says where the value is kept, and Digest is that of its RFC 8785 form.
	Ref              string `json:"ref,omitempty"`
	Digest           string `json:"digest,omitempty"`
	Canonicalization string `json:"canonicalization,omitempty"`
	// Projection is JSON text: the value, its digest, or a redacted version.
	Projection       string `json:"projection,omitempty"`
	ProjectionDigest string `json:"projectionDigest,omitempty"`
}

// CommitDigest commits to a JSON value by its digest, disclosing nothing else.
func CommitDigest(value []byte) (Commitment, error) {
	text, err := canonical(value)
	if err != nil {
		return Commitment{}, err
	}
	return project(`{"digest":"` + prefixedDigest(text) + `"}`), nil
}

// CommitProjection discloses a JSON value. If that is a redacted version of
// the real one, the commitment does not bind the real one.
func CommitProjection(value []byte) (Commitment, error) {
	text, err := canonical(value)
	if err != nil {
		return Commitment{}, err
	}
	if c := project(string(text)); c.pinned() == "" {
		return c, nil
	}
	return CommitDigest(value) // disclosed, it would be read as the digest of another value
}

// CommitRef commits to a JSON value that is kept elsewhere. It also returns
// the exact content to keep at ref.
func CommitRef(ref string, value []byte) (c Commitment, kept []byte, err error) {
	if kept, err = canonical(value); err != nil {
		return Commitment{}, nil, err
	}
	return Commitment{Ref: ref, Digest: prefixedDigest(kept), Canonicalization: "jcs"}, kept, nil
}

func project(text string) Commitment {
	return Commitment{Projection: text, ProjectionDigest: prefixedDigest([]byte(text))}
}

func canonical(value []byte) ([]byte, error) {
	v, err := jsontree.Parse(value)
	if err != nil {
		return nil, err
	}
	doc := jsontree.Read(v)
	refuseFloats(doc)
	return v.Canonical(), doc.Err()
}

func readCommitment(f jsontree.Field) Commitment {
	if f.Maybe("ref").Present() {
		f.Closed("ref", "digest", "canonicalization")
		return Commitment{Ref: f.Need("ref").NonEmpty(), Digest: f.Need("digest").Digest(digestPrefix), Canonicalization: f.Maybe("canonicalization").OneOf("jcs")}
	}
	f.Closed("projection", "projectionDigest")
	return Commitment{Projection: f.Need("projection").NonEmpty(), ProjectionDigest: f.Need("projectionDigest").Digest(digestPrefix)}
}

// pinned returns the digest that c states for the value. A projection of the
// value states none, since it may be redacted.
func (c Commitment) pinned() string {
	if c.Ref != "" {
		return c.Digest
	}
	if jsontree.Wider([]byte(c.Projection), 2) {
		return ""
	}
	v, err := jsontree.Parse([]byte(c.Projection))
	if text := v.Get("digest").Text; err == nil && len(v.Members) == 1 && strings.HasPrefix(text, digestPrefix) {
		return text
	}
	return ""
}

// valueHash is the pinned digest as a summary writes it.
func (c Commitment) valueHash() string {
	if digits := strings.TrimPrefix(c.pinned(), digestPrefix); jsontree.IsHex(digits, 64) {
		return digits
	}
	return ""
}

// A binding is how firmly a commitment holds a value, weakest first.
type binding int

const (
	mismatched binding = iota
	redacted
	refUnseen // the digest fits, but the content behind the ref was not given
	bound
)

// A sample is bytes from outside, hashed once however many commitments meet it.
type sample struct {
	data   []byte
	digest string
}

func sampleOf(data []byte) sample { return sample{data, prefixedDigest(data)} }

func (c Commitment) bind(value, behindRef sample) (binding, error) {
	switch pinned := c.pinned(); {
	case pinned == "" && c.Projection != string(value.data):
		return redacted, nil
	case pinned == "":
		return bound, nil
	case c.Ref != "" && behindRef.data != nil && behindRef.digest != pinned:
		return mismatched, errRefContent
	case c.Ref != "" && behindRef.data != nil && !bytes.Equal(behindRef.data, value.data):
		return mismatched, errors.New("the content behind the ref is not the RFC 8785 form of the value given")
	case value.digest != pinned:
		return mismatched, errors.New("the value given is not the one committed to: its digest is " + value.digest)
	case c.Ref != "" && behindRef.data == nil:
		return refUnseen, nil
	}
	return bound, nil
}

var errRefContent = errors.New("the content behind the ref does not have the digest committed to")

const codeCommitment = "args_commitment_mismatch"

// verifyCommitments checks that each commitment agrees with itself, and that
// one of them binds opts.Result, unless the value comes as a file instead.
func verifyCommitments(report *receipt.Report, check string, commitments []Commitment, opts receipt.Options) {
	if err := consistent(commitments, sampleOf(opts.RefContent)); err != nil {
		report.Fail(check, codeCommitment, err)
		return
	}
	if opts.Result == nil {
		if check == CheckResult && opts.Output == nil || check == CheckArguments && opts.Input == nil {
			report.Skip(check, "the value committed to was not given", &receipt.Need{Input: "result"})
		}
		return
	}
	switch best, err := bindBest(commitments, opts.Result, opts.RefContent); best {
	case bound:
		report.Pass(check, "bound to the value given")
	case refUnseen:
		report.Lack(check, "", errors.New("the value has the digest committed to, but the content behind the ref was not given"), &receipt.Need{Input: "ref-content"})
	case redacted:
		notBound(report, check, whyRedacted)
	case mismatched:
		report.Fail(check, codeCommitment, err)
	}
}

const whyRedacted = "the projection differs from the value given; it may be redacted, or the value may be wrong"

// verifyFile checks that one of the commitments is to a file. That is a matter
// of the digest alone, whatever is kept behind a ref.
func verifyFile(report *receipt.Report, file content.File, commitments []Commitment, opts receipt.Options) {
	value, ok := file.Read(report)
	if !ok {
		return
	}
	switch best, err := bindBest(commitments, value, opts.RefContent); best {
	case bound, refUnseen:
		report.Pass(file.Name(), "it is, as JSON, the value committed to")
	case redacted:
		report.Lack(file.Name(), "", errors.New(whyRedacted), nil)
	case mismatched:
		report.Fail(file.Name(), codeCommitment, err)
	}
}

// bindBest returns the firmest binding of a JSON value, and if there is none, why.
func bindBest(commitments []Commitment, json, refContent []byte) (best binding, err error) {
	text, err := canonical(json)
	if err != nil {
		return mismatched, fmt.Errorf("the value given cannot be committed to: %w", err)
	}
	value, behindRef := sampleOf(text), sampleOf(refContent)
	for _, c := range commitments {
		var b binding
		b, err = c.bind(value, behindRef)
		best = max(best, b)
	}
	return best, err
}

// consistent checks what can be checked without the value.
func consistent(commitments []Commitment, behindRef sample) error {
	var hasRef, fits bool
	for _, c := range commitments {
		if c.Ref != "" {
			hasRef, fits = true, fits || c.Digest == behindRef.digest
		} else if c.ProjectionDigest != prefixedDigest([]byte(c.Projection)) {
			return errors.New("projectionDigest is not the digest of the projection")
		}
	}
	if behindRef.data != nil && hasRef && !fits {
		return errRefContent
	}
	return nil
}

func notBound(report *receipt.Report, check, why string) {
	report.Skip(check, "not bound: "+why, nil)
	report.Warn("not_bound", "nothing signed binds the value given: %s", why)
}
