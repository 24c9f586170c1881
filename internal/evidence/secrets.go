package evidence

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/secret"
	"github.com/scittd/scittd/pkg/identity"
)

// refuseKey keeps a key that lies among receipts out of a log that never forgets.
// It looks into ZIP and gzip files too, as far as [input.MaxBytes] of their contents.
// The signer, if there is one, is the likeliest key, and is found even where nothing names it.
func refuseKey(path string, data []byte, signer *identity.Signer) error {
	room := int64(input.MaxBytes)
	if what := findKey(path, data, signer, &room, 3); what != "" {
		return Bad(fmt.Errorf("it holds a private key, which must not be logged (%s)", what))
	}
	return nil
}

func findKey(path string, data []byte, signer *identity.Signer, room *int64, depth int) string {
	if signer != nil && secret.Holds(data, signer.Crypto()) {
		return "the key that would sign it"
	}
	if what := secret.FindInFile(path, data); what != "" || depth == 0 {
		return what
	}
	inside := func(name string, r io.Reader) string {
		content, _ := io.ReadAll(io.LimitReader(r, *room)) // what is damaged is searched as far as it goes
		*room -= int64(len(content))
		return findKey(name, content, signer, room, depth-1)
	}
	switch {
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		if r, err := gzip.NewReader(bytes.NewReader(data)); err == nil {
			return inside(r.Name, r)
		}
	case bytes.HasPrefix(data, []byte(zipStart)):
		z, _ := zip.NewReader(bytes.NewReader(data), int64(len(data)))
		for i := 0; z != nil && i < len(z.File) && *room > 0; i++ {
			if r, err := z.File[i].Open(); err == nil {
				what := inside(z.File[i].Name, r)
				if _ = r.Close(); what != "" {
					return what
				}
			}
		}
	}
	return ""
}
