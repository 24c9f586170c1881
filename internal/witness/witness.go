// Package witness collects cosignatures of a log's checkpoints, by the C2SP
// tlog-witness protocol, and publishes the newest cosigned checkpoint.
package witness

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/pkg/scitt"
)

// A Witness is one that the log asks for cosignatures.
type Witness struct {
	// Key is its verifier key, and URL its submission prefix.
	Key, URL string
	verifier note.Verifier
}

var keyAtURL = regexp.MustCompile(`^([^+]+\+[^+]+\+[A-Za-z0-9+/=]+)@(https?://.+)$`)

// Parse reads KEY@URL.
func Parse(text string) (Witness, error) {
	if parts := keyAtURL.FindStringSubmatch(text); parts != nil {
		if u, err := url.Parse(parts[2]); err == nil && u.Host != "" {
			verifier, err := scitt.WitnessVerifier(parts[1])
			return Witness{Key: parts[1], URL: strings.TrimRight(parts[2], "/"), verifier: verifier}, err
		}
	}
	return Witness{}, fmt.Errorf("%s is not a witness's verifier key and URL, as in w.example+1a2b3c4d+BAbc...@https://w.example", textfile.Quote(text))
}

// cosignature returns the witness's signature line in a note, if it verifies.
func (w Witness) cosignature(signed []byte) (string, error) {
	n, err := note.Open(signed, note.VerifierList(w.verifier))
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("— %s %s\n", n.Sigs[0].Name, n.Sigs[0].Base64), nil
}

// Why a witness did not cosign, if it is not just unavailable.
var (
	errConflict  = errors.New("the witness has seen a history that this log does not extend: the log has forked or was rolled back")
	errRefused   = errors.New("the witness is not set up for this log")
	errOvertaken = errors.New("another replica has sent the witness a later head")
)

// A sizeError is a witness's answer that it is at another size than we thought.
type sizeError uint64

func (s sizeError) Error() string { return fmt.Sprintf("the witness is at size %d", uint64(s)) }

const (
	maxAnswerBytes = 64 << 10
	maxAttempts    = 4
)

// cosign asks for a cosignature of a head, starting from the size that the
// witness is thought to be at.
func (c *Collector) cosign(ctx context.Context, w Witness, size uint64, head *log.Head) (line string, err error) {
	for range maxAttempts {
		line, err = c.submit(ctx, w, size, head)
		actual, moved := errors.AsType[sizeError](err)
		if !moved {
			break
		}
		if size = uint64(actual); size > head.Size {
			if _, err := c.Log.Covering(ctx, size); errors.Is(err, log.ErrRange) {
				return "", fmt.Errorf("%w (it says that it has cosigned size %d)", errConflict, size)
			}
			return "", errOvertaken
		}
	}
	return line, err
}

func (c *Collector) submit(ctx context.Context, w Witness, old uint64, head *log.Head) (string, error) {
	proof, err := c.Log.Consistency(ctx, old, head.Size)
	if err != nil {
		return "", err
	}
	body := fmt.Appendf(nil, "old %d\n", old)
	for _, hash := range proof.Path {
		body = append(base64.StdEncoding.AppendEncode(body, hash[:]), '\n')
	}
	body = append(append(body, '\n'), head.Stored.Checkpoint...)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.URL+"/add-checkpoint", bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return "", err
	}
	switch status := response.StatusCode; {
	case status == http.StatusOK:
		line, err := w.cosignature(append(bytes.Clone(head.Stored.Checkpoint), answer...))
		if err != nil {
			return "", fmt.Errorf("%w: its answer has no valid cosignature by the key given for it", errRefused)
		}
		return line, nil
	case status == http.StatusConflict && strings.HasPrefix(response.Header.Get("Content-Type"), "text/x.tlog.size"):
		size, err := strconv.ParseUint(strings.TrimSpace(string(answer)), 10, 63)
		if err != nil {
			return "", fmt.Errorf("it gave %.40q as its size", answer)
		}
		return "", sizeError(size)
	case status == http.StatusConflict, status == http.StatusUnprocessableEntity:
		return "", fmt.Errorf("%w (it answered %d)", errConflict, status)
	case status == http.StatusForbidden, status == http.StatusNotFound:
		vkey, _ := scitt.VerifierKey(head.Origin, head.Keys().Checkpoint.Public()) // it signed the head
		return "", fmt.Errorf("%w (it answered %d): ask its operator to add the origin %s with the key %s", errRefused, status, head.Origin, vkey)
	}
	return "", fmt.Errorf("it answered %d %.100q", response.StatusCode, answer)
}
