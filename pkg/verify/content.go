package verify

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"

	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

// maxDetached is the largest detached payload. Ed25519 and the reading of a
// receipt need all of it at once; content that is only hashed has no limit.
const maxDetached = 128 << 20

type opener = func() (io.ReadCloser, error)

func copyContent(w io.Writer, open opener, limit int64) error {
	content, err := open()
	if err != nil {
		return fmt.Errorf("the content could not be read: %w", err)
	}
	defer content.Close()
	var from io.Reader = content
	if limit > 0 {
		from = io.LimitReader(content, limit+1)
	}
	n, err := io.Copy(w, from)
	if err != nil {
		return fmt.Errorf("the content could not be read: %w", err)
	}
	if limit > 0 && n > limit {
		return fmt.Errorf("the detached payload is larger than %d MiB, which is the limit; sign a hash envelope of it", limit>>20)
	}
	return nil
}

func digestContent(hash crypto.Hash, open opener) ([]byte, error) {
	h := hash.New()
	err := copyContent(h, open, 0)
	return h.Sum(nil), err
}

// attach returns s with the content as its payload, or nil if it cannot. It is
// then for the signature to say whether that was the right content.
func (r *Result) attach(s *scitt.Statement, open opener) *scitt.Statement {
	if open == nil {
		r.Lack(CheckContent, "", errors.New("the payload is detached, and the signature cannot be checked without it"), &receipt.Need{Input: "content"})
		return nil
	}
	attached := *s.Message
	var err error
	if s.PayloadHash != 0 {
		attached.Payload, err = digestContent(s.PayloadHash, open)
	} else {
		content := bytes.NewBuffer([]byte{})
		err = copyContent(content, open, maxDetached)
		attached.Payload = content.Bytes()
	}
	if err != nil {
		r.Lack(CheckContent, "", err, nil)
		return nil
	}
	whole, _ := attached.Statement() // its headers have been judged
	return whole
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
	switch got, err := digestContent(hash, open); {
	case err != nil:
		r.Lack(CheckContent, "", err, nil)
	case !bytes.Equal(got, want):
		r.Fail(CheckContent, "", fmt.Errorf("the content has the %v digest %x, but what was signed has %x", hash, got, want))
	default:
		r.Pass(CheckContent, "the content is what was signed")
	}
}
