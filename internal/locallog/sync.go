package locallog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// SyncedSuffix makes the name of the usual [Uploader.Dir] from that of a log.
const SyncedSuffix = ".synced"

// An Uploader registers the records and seals of a local log with a service.
type Uploader struct {
	Client *client.Client
	// Signer and Header wrap receipts and seals in statements. The key must be
	// Ed25519, whose signatures repeat: so does each statement then, and the
	// service logs it once however often it is sent.
	Signer *identity.Signer
	Header scitt.Header
	// Dir receives a transparent statement for each record and seal.
	Dir string
	// Each, if set, is told of everything that was sent, in order.
	Each func(Upload)
}

// An Upload is the service's answer to one record or seal.
type Upload struct {
	// Name is "record N" or "seal N", where N is its index or its size.
	Name string
	// Existing says that the service had it already.
	Existing bool
	// Refusal is set if the service will not have it.
	Refusal error

	err error
}

// A bookmark saves the next sync from reading what is done with.
type bookmark struct {
	Version     int         `json:"version"`
	Destination destination `json:"destination"`
	// All is done up to the commit at Offset, whose tree has the root Root.
	Offset int64      `json:"offset"`
	Root   scitt.Hash `json:"root"`
}

type destination struct {
	Log     string `json:"local_log"`
	Service string `json:"service"`
	Key     string `json:"key"`
	Issuer  string `json:"issuer"`
	Feed    string `json:"feed"`
}

const (
	bookmarkName = ".sync.json"
	uploadBatch  = 256
	uploadBytes  = 32 << 20
	uploaders    = 16
)

// Sync sends whatever has no transparent statement in u.Dir. A refusal does not
// stop it, and the next Sync tries that record again.
func (u Uploader) Sync(ctx context.Context, f *File) error {
	if kind := u.Signer.Public().Kind(); kind != identity.Ed25519 {
		return fmt.Errorf("syncing needs an Ed25519 key: with %s, a statement sent again could be logged twice", kind)
	}
	mark, r, err := u.start(ctx, f)
	if err != nil {
		return err
	}
	var batch []entry
	size, complete, saved := 0, true, mark.Offset
	flush := func() error {
		for upload := range parallel.Map(slices.Values(batch), uploaders, func(e entry) Upload { return u.upload(ctx, e) }) {
			if upload.err != nil {
				return fmt.Errorf("%s: %w", upload.Name, upload.err)
			}
			if complete = complete && upload.Refusal == nil; u.Each != nil {
				u.Each(upload)
			}
		}
		if batch, size = batch[:0], 0; !complete || mark.Offset == saved {
			return nil
		}
		saved = mark.Offset
		return u.save(mark)
	}
	for e := range r.entries {
		if e.Kind == kindCommit {
			mark.Offset, mark.Root = e.offset, r.tree.root()
		}
		if e.Kind == kindCommit || e.Kind == kindClose || u.done(e) {
			continue
		}
		// The service knows a chain's key from the last rotation that it has
		// logged, so nothing may overtake one, and one may overtake nothing.
		_, rotates := e.rotates()
		if rotates {
			err = flush()
		}
		batch, size = append(batch, e), size+len(e.Data)
		if err == nil && (rotates || len(batch) == uploadBatch || size > uploadBytes) {
			err = flush()
		}
		if err != nil {
			return err
		}
	}
	return cmp.Or(flush(), r.err)
}

// start returns the bookmark, and a reader of what follows it.
func (u Uploader) start(ctx context.Context, f *File) (bookmark, *reader, error) {
	tail, err := lastCommit(f, f.Size())
	if err != nil {
		return bookmark{}, nil, err
	}
	last := newReader(f, tail)
	if last.err != nil {
		return bookmark{}, nil, last.err
	}
	trust, err := u.Client.Trust(ctx)
	if err != nil {
		return bookmark{}, nil, err
	}
	want := destination{last.last.Origin, trust.Origin, u.Signer.DID(), cmp.Or(u.Header.Issuer, u.Signer.DID()), u.Header.Feed}
	mark, path := bookmark{Version: 1, Destination: want}, filepath.Join(u.Dir, bookmarkName)
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && tail == 0:
		return mark, last, nil // the log has no origin to note yet
	case errors.Is(err, fs.ErrNotExist):
		return mark, newReader(f, 0), cmp.Or(os.MkdirAll(u.Dir, 0o755), u.save(mark))
	case err != nil:
		return mark, nil, err
	case json.Unmarshal(data, &mark) != nil || mark.Version != 1 || mark.Offset < 0:
		return mark, nil, fmt.Errorf("%s is damaged or of a later version; remove it, which loses nothing", path)
	case mark.Destination != want:
		d := mark.Destination
		return mark, nil, fmt.Errorf("%s is for syncing %s to %s as %s, with the key %s and the feed %q; keep to those, or use another directory and log everything anew",
			u.Dir, d.Log, d.Service, d.Issuer, d.Key, d.Feed)
	}
	r := newReader(f, min(mark.Offset, f.Size()))
	if mark.Offset > 0 && (r.err != nil || r.tree.root() != mark.Root) {
		return mark, nil, &Fault{Offset: mark.Offset, Record: last.last.Size, Detail: "the log has been truncated or rewritten since it was last synced"}
	}
	return mark, r, nil
}

func (u Uploader) save(mark bookmark) error {
	data, err := json.Marshal(mark)
	if err != nil {
		return err
	}
	return durable.Replace(filepath.Join(u.Dir, bookmarkName), data, 0o644)
}

func (e entry) noun() string {
	if e.Kind == kindSeal {
		return "seal"
	}
	return "record"
}

func (u Uploader) pathOf(e entry) string {
	// One size may be sealed with several keys.
	suffix := ""
	if e.Kind == kindSeal {
		suffix = "-" + leafOf([]byte(e.seal.Checkpoint)).String()[:8]
	}
	return filepath.Join(u.Dir, fmt.Sprintf("%s-%09d%s.scitt", e.noun(), e.index, suffix))
}

func (u Uploader) done(e entry) bool {
	_, err := os.Stat(u.pathOf(e))
	return err == nil
}

// Wrap returns the statement that stands for a record at the service.
func (u Uploader) Wrap(r Record) (*scitt.Statement, error) {
	if r.Kind == KindStatement {
		return scitt.ParseStatement(r.Data)
	}
	h := u.Header
	if h.ContentType = api.TypeJSON; r.Kind == kindSeal {
		h.ContentType = "text/plain"
	}
	return scitt.Sign(u.Signer, h, r.Data)
}

func (u Uploader) upload(ctx context.Context, e entry) Upload {
	upload := Upload{Name: fmt.Sprintf("%s %d", e.noun(), e.index)}
	if e.Kind == kindSeal {
		e.Data = []byte(e.seal.Checkpoint)
	}
	if upload.Refusal = fitToLog(e.Data); upload.Refusal != nil {
		return upload // an older program appended it
	}
	s, err := u.Wrap(e.Record)
	var registered client.Registration
	if err == nil {
		registered, err = u.Client.Register(ctx, s)
	}
	p, answered := errors.AsType[*api.Problem](err)
	switch {
	case err == nil:
		upload.Existing, upload.err = registered.Existing, durable.Replace(u.pathOf(e), s.Transparent(registered.LogReceipt), 0o644)
	case answered && p.Reason == "repeat":
		upload.Existing = true // in someone else's statement, whose proof is theirs
	case client.Refused(err):
		upload.Refusal = err
	default:
		upload.err = err
	}
	return upload
}
