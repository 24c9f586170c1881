// Package content holds the files that a verifier has against a receipt's hashes.
package content

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"strings"

	"github.com/scittd/scittd/internal/base/digest"
	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/pkg/receipt"
)

// maxJSON is the size of the largest file that is read as JSON.
const maxJSON = 64 << 20

// A File is something that a receipt should have the hash of. If it was not
// given, its methods report nothing.
type File struct {
	check, noun string
	open        func() (io.ReadCloser, error)
}

// Input is what the action was given.
func Input(opts receipt.Options) File { return File{receipt.CheckInput, "input", opts.Input} }

// Output is what the action gave back.
func Output(opts receipt.Options) File { return File{receipt.CheckOutput, "output", opts.Output} }

// Held is a file that is in memory, to be reported under another check.
func Held(check, noun string, data []byte) File {
	return File{check, noun, func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}
}

// A Hashing is a format's way of hashing a file with SHA-256. If it has two,
// either will do.
type Hashing struct {
	// Raw hashes the bytes as they are.
	Raw bool
	// JSON, if set, gives the bytes that stand for a JSON value.
	JSON func(jsontree.Value) []byte
}

// Check compares f with a hash in hex, which may be cut short or missing.
func (f File) Check(report *receipt.Report, want string, how Hashing) {
	if f.open == nil {
		return
	}
	if want == "" {
		f.Unbound(report, "the receipt has no hash of its "+f.noun, nil)
		return
	}
	raw, head := sha256.New(), prefix{}
	if how.JSON != nil {
		head.limit = maxJSON + 1
	}
	if !f.copyTo(report, io.MultiWriter(raw, &head)) {
		return
	}
	got := hex.EncodeToString(raw.Sum(nil))
	switch {
	case how.Raw && strings.HasPrefix(got, want):
		report.Pass(f.check, "the "+f.noun+" is, byte for byte, the one that the receipt commits to")
	case how.JSON == nil:
		f.differs(report, got, want)
	case f.fits(report, head.data):
		switch v, err := jsontree.Parse(head.data); {
		case err == nil:
			f.checkJSON(report, v, digest.Hex(how.JSON(v)), want)
		case how.Raw:
			f.differs(report, got, want)
		default:
			report.Fail(f.check, "", fmt.Errorf("the receipt's hash is of JSON, which the %s is not: %w", f.noun, err))
		}
	}
}

func (f File) checkJSON(report *receipt.Report, v jsontree.Value, got, want string) {
	if !strings.HasPrefix(got, want) {
		f.differs(report, got, want)
		return
	}
	if err := v.Hashable(); err != nil {
		report.Lack(f.check, "", fmt.Errorf("the %s has the receipt's hash, but need not be the one that was hashed: %w", f.noun, err), nil)
		return
	}
	report.Pass(f.check, "the "+f.noun+" is, as JSON, the one that the receipt commits to")
	if err := v.Exact(); err != nil {
		report.Warn("rounded_fraction", "in the %s, %v", f.noun, err)
	}
}

func (f File) differs(report *receipt.Report, got, want string) {
	report.Fail(f.check, "", fmt.Errorf("the %s hashes to %s, but the receipt has %s", f.noun, got, want))
}

// Unbound reports that nothing signed can tell whether f is the right file.
func (f File) Unbound(report *receipt.Report, why string, needs *receipt.Need) {
	if f.open != nil {
		report.Lack(f.check, "", fmt.Errorf("%s, so the %s given cannot be checked", why, f.noun), needs)
	}
}

// Read returns the whole of f, if it was given and can be read as JSON is.
func (f File) Read(report *receipt.Report) (data []byte, ok bool) {
	head := prefix{limit: maxJSON + 1}
	ok = f.open != nil && f.copyTo(report, &head) && f.fits(report, head.data)
	return head.data, ok
}

// Name returns the name under which f is checked.
func (f File) Name() string { return f.check }

func (f File) fits(report *receipt.Report, data []byte) bool {
	if len(data) > maxJSON {
		report.Lack(f.check, "", fmt.Errorf("the %s is larger than %d MiB, the most that is read as JSON", f.noun, maxJSON>>20), nil)
	}
	return len(data) <= maxJSON
}

func (f File) copyTo(report *receipt.Report, w io.Writer) bool {
	r, err := f.open()
	if err == nil {
		defer r.Close()
		_, err = io.Copy(w, r)
	}
	if err != nil {
		report.Lack(f.check, "", fmt.Errorf("reading the %s: %w", f.noun, err), nil)
	}
	return err == nil
}

// A prefix keeps the start of what is written to it.
type prefix struct {
	data  []byte
	limit int
}

func (p *prefix) Write(b []byte) (int, error) {
	p.data = append(p.data, b[:min(len(b), p.limit-len(p.data))]...)
	return len(b), nil
}
