package verify

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/unsupported"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// maxHeld is the largest detached payload that is held in memory, and so can be
// read as a receipt. A larger one is streamed.
const maxHeld = 16 << 20

type opener = func() (io.ReadCloser, error)

// readContent gives the content to use. What cannot be read is not thereby wrong.
func readContent(open opener, use func(io.Reader) error) error {
	content, err := open()
	if err == nil {
		defer content.Close()
		err = use(content)
	}
	if err != nil {
		return unsupported.Errorf("the content could not be read: %w", err)
	}
	return nil
}

func digestContent(hash crypto.Hash, open opener) ([]byte, error) {
	h := hash.New()
	err := readContent(open, func(content io.Reader) error {
		_, err := io.Copy(h, content)
		return err
	})
	return h.Sum(nil), err
}

// A streamed payload is read twice, since its size is signed ahead of it.
type streamed struct {
	open opener
	size int64
}

// verifySignature checks the statement's signature, wherever its payload is.
func (d *Decoded) verifySignature(key *identity.PublicKey) (verdict error) {
	if d.streamed == nil {
		return d.Statement.VerifySignature(key)
	}
	err := readContent(d.streamed.open, func(content io.Reader) error {
		rest := &io.LimitedReader{R: content, N: d.streamed.size + 1}
		verdict = d.Statement.VerifyDetached(key, rest, uint64(d.streamed.size))
		if _, err := io.Copy(io.Discard, rest); err != nil || rest.N != 1 {
			return cmp.Or(err, errors.New("its size changed between two readings"))
		}
		return nil
	})
	return cmp.Or(err, verdict)
}

// attach decodes s with the content as its payload. It is then for the
// signature to say whether that was the right content.
func attach(s *scitt.Statement, open opener) (*Decoded, error) {
	attached := *s.Message
	var unheld int64
	var err error
	if s.PayloadHash != 0 {
		attached.Payload, err = digestContent(s.PayloadHash, open)
	} else {
		err = readContent(open, func(content io.Reader) (err error) {
			if attached.Payload, err = io.ReadAll(io.LimitReader(content, maxHeld)); err == nil {
				unheld, err = io.Copy(io.Discard, content)
			}
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	if unheld > 0 {
		d, _ := Decode(s)
		d.streamed = &streamed{open, int64(len(attached.Payload)) + unheld}
		return d, nil
	}
	whole, _ := attached.Statement() // its headers have been judged
	d, _ := Decode(whole)
	return d, nil
}

// checkUnanswered reports an input or an output that no receipt was held against.
func (r *Result) checkUnanswered(opts receipt.Options) {
	const why = "there is no receipt here to hold it against; what a statement itself signs is its content"
	if r.Receipt == nil && opts.Input != nil {
		r.Lack(receipt.CheckInput, "", errors.New(why), nil)
	}
	if r.Receipt == nil && opts.Output != nil {
		r.Lack(receipt.CheckOutput, "", errors.New(why), nil)
	}
}

// checkAttached passes on the verdict of the signature over a detached payload.
func (r *Result) checkAttached() {
	switch r.Check(CheckSignature).Result {
	case receipt.Passed:
		r.Pass(CheckContent, "the content is the detached payload")
	case receipt.Failed:
		r.Fail(CheckContent, "", errors.New("the content is not the detached payload, or the signature is forged"))
	default:
		r.Skip(CheckContent, "it rests on the statement's signature", nil)
	}
}

// checkContent holds the content, if any was given, against an attached payload.
func (r *Result) checkContent(s *scitt.Statement, open opener) {
	if open == nil {
		if s.PayloadHash != 0 {
			r.Skip(CheckContent, "no content was held against the digest", &receipt.Need{Input: "content"})
		}
		return
	}
	if r.Check(CheckHeaders).Result != receipt.Passed { // they may name a hash that is not known
		r.Skip(CheckContent, "the headers must say how to compare it", nil)
		return
	}
	hash, want := cmp.Or(s.PayloadHash, crypto.SHA256), s.Payload
	if s.PayloadHash == 0 {
		h := hash.New()
		h.Write(s.Payload)
		want = h.Sum(nil)
	}
	h := hash.New()
	var text []byte
	err := readContent(open, func(content io.Reader) (err error) {
		if r.Receipt != nil {
			text, err = io.ReadAll(io.TeeReader(io.LimitReader(content, maxHeld+1), h))
		}
		if err == nil {
			_, err = io.Copy(h, content)
		}
		return err
	})
	switch got := h.Sum(nil); {
	case err != nil:
		r.Lack(CheckContent, "", err, nil)
	case bytes.Equal(got, want):
		r.Pass(CheckContent, "the content is what was signed")
	case r.Receipt != nil && len(text) <= maxHeld && sameMinified(text, s.Payload):
		r.Pass(CheckContent, "the content is the receipt that was signed, but for white space and encoding")
	default:
		r.Fail(CheckContent, "", fmt.Errorf("the content has the %v digest %x, but what was signed has %x", hash, got, want))
	}
}

// sameMinified allows for the white space that a receipt loses when it is registered.
func sameMinified(a, b []byte) bool {
	a, errA := jsontree.Minify(a)
	b, errB := jsontree.Minify(b)
	return errA == nil && errB == nil && bytes.Equal(a, b)
}
