// Package recorder lets an agent record what it does: with a scittd service, in
// a local log that needs no network, or in a local log that is synced to a
// service in the background.
//
// The receipts are the same in each case, and so are the statements that reach
// the service. The local log is the file that scitt-cli local reads and writes.
package recorder

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/scittd/scittd/internal/base/secret"
	"github.com/scittd/scittd/internal/locallog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// Config says who records, and where. It needs a Key, and Log, Service or both.
type Config struct {
	// Key is the agent's Ed25519 key, which may live in hardware.
	Key crypto.Signer
	// Agent is its identity in receipts. The default is the key's did:key.
	Agent string
	// Keys resolves other signers, whose receipts are given to [Recorder.Add].
	// Those with a did:key or did:jwk need no entry.
	Keys identity.Keyring

	// Log is the path of the local log, which is created if need be.
	Log string
	// Service is where statements are registered. With a Log, that happens in
	// the background, and the proofs go to the directory Log + ".synced".
	Service *client.Client
	// Feed is the feed of the statements. A Service needs one.
	Feed string
	// Issuer is their issuer. The default is the key's did:key.
	Issuer string

	// RetryEvery is the pause after a sync that failed. The default is a minute.
	RetryEvery time.Duration
	// OnSyncError, if set, is told of each background sync that fails.
	OnSyncError func(error)
}

// A Recorder is safe for concurrent use. Several may share a local log.
type Recorder struct {
	config   Config
	log      locallog.Log
	uploader locallog.Uploader

	// syncing holds a token during a sync, and pending when there is news.
	syncing, pending chan struct{}
	stop             context.CancelFunc
	stopped          chan struct{}
}

// Open returns a recorder. It needs no network, even with a Service.
func Open(config Config) (*Recorder, error) {
	switch {
	case config.Key == nil:
		return nil, errors.New("a recorder needs a Key")
	case config.Log == "" && config.Service == nil:
		return nil, errors.New("a recorder needs a Log, a Service or both")
	case config.Service != nil && config.Feed == "":
		return nil, errors.New("a recorder with a Service needs a Feed")
	}
	signer, err := identity.NewSigner(config.Key)
	if err != nil {
		return nil, err
	}
	if kind := signer.Public().Kind(); kind != identity.Ed25519 {
		return nil, fmt.Errorf("a recorder needs an Ed25519 key, not %s", kind)
	}
	config.Agent = cmp.Or(config.Agent, signer.DID())
	keys := identity.Keyring{}
	for id, known := range config.Keys {
		keys[id] = append(keys[id], known...)
	}
	keys.Add(config.Agent, signer.Public())
	r := &Recorder{
		config: config,
		log:    locallog.Log{Path: config.Log, Options: verify.Options{Options: receipt.Options{Keys: keys}}},
		uploader: locallog.Uploader{
			Client: config.Service, Signer: signer, Dir: config.Log + locallog.SyncedSuffix,
			Header: scitt.Header{Issuer: config.Issuer, Feed: config.Feed},
		},
		syncing: make(chan struct{}, 1), pending: make(chan struct{}, 1),
	}
	if config.Log != "" && config.Service != nil {
		var ctx context.Context
		ctx, r.stop = context.WithCancel(context.Background())
		r.stopped = make(chan struct{})
		go r.keepSynced(ctx)
	}
	return r, nil
}

// A Recorded receipt is on disk, in the local log or at the service.
type Recorded struct {
	// Receipt is the signed JSON, to hand to whoever asked for the action.
	Receipt []byte
	// Index is its place in the local log or, with none, in the service's.
	Index uint64
	// Transparent is the statement with the service's log receipt. It is set
	// only if there is no local log.
	Transparent []byte
}

// Record signs an execution outcome receipt for an action, and records it. If
// only the recording fails, the result still holds the receipt: give that to
// [Recorder.Add] to try again.
func (r *Recorder) Record(ctx context.Context, a Action) (Recorded, error) {
	signed, err := outcome.Sign(r.uploader.Signer, outcome.Claims{
		InvocationID: a.Invocation, AgentID: r.config.Agent, Action: a.Name, CredentialRef: a.Credential,
		InputsHash: outcome.Hash(a.Input), OutputsHash: outcome.Hash(a.Output), ContextSnapshotHash: outcome.Hash(a.Context),
	})
	if err != nil {
		return Recorded{}, err
	}
	return r.Add(ctx, signed)
}

// Add records a signed receipt of any format, or a statement, if it verifies.
// It refuses one that holds a private key, and then returns no receipt to pass on.
func (r *Recorder) Add(ctx context.Context, signed []byte) (recorded Recorded, err error) {
	if what := secret.Find(signed); what != "" {
		return recorded, fmt.Errorf("it holds %s, which must not be logged; refer to a key by its name or its public half", what)
	}
	recorded.Receipt = signed
	if err := ctx.Err(); err != nil {
		return recorded, err
	}
	if r.config.Log != "" {
		if recorded.Index, err = r.log.Append(signed); err == nil {
			r.wake()
		}
		return recorded, err
	}
	record := locallog.NewRecord(signed)
	// The service verifies receipts, but would log anything else as opaque.
	if record.Kind == locallog.KindReceipt && record.Summary() == nil {
		return recorded, verify.Receipt(signed, r.log.Options).Err()
	}
	s, err := r.uploader.Wrap(record)
	if err != nil {
		return recorded, err
	}
	registered, err := r.config.Service.Register(ctx, s)
	if err == nil {
		recorded.Index, recorded.Transparent = registered.Index, s.Transparent(registered.LogReceipt)
	}
	return recorded, err
}

// Seal appends a checkpoint of the local log, signed with an Ed25519 key, and
// returns it. Kept elsewhere, it shows if the log is ever cut short.
func (r *Recorder) Seal(key crypto.Signer) (checkpoint []byte, err error) { return r.seal(key, false) }

// SealFinal is Seal, and closes the local log for good.
func (r *Recorder) SealFinal(key crypto.Signer) (checkpoint []byte, err error) {
	return r.seal(key, true)
}

func (r *Recorder) seal(key crypto.Signer, final bool) ([]byte, error) {
	if r.config.Log == "" {
		return nil, errors.New("there is no local log to seal")
	}
	defer r.wake()
	return r.log.Seal(key, final)
}

// Sync returns nil once the service has all that is in the local log. It does
// nothing unless there are both.
func (r *Recorder) Sync(ctx context.Context) error {
	if r.stop == nil {
		return nil
	}
	select {
	case r.syncing <- struct{}{}:
		defer func() { <-r.syncing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	f, err := locallog.Open(r.config.Log)
	if errors.Is(err, os.ErrNotExist) {
		return nil // nothing has been recorded yet
	} else if err != nil {
		return err
	}
	defer f.Close()
	var refusal error
	uploader := r.uploader
	uploader.Each = func(u locallog.Upload) {
		if refusal == nil && u.Refusal != nil {
			refusal = fmt.Errorf("the service refused %s: %w", u.Name, u.Refusal)
		}
	}
	err = uploader.Sync(ctx, f)
	return errors.Join(err, refusal)
}

func (r *Recorder) wake() {
	select {
	case r.pending <- struct{}{}:
	default:
	}
}

func (r *Recorder) keepSynced(ctx context.Context) {
	defer close(r.stopped)
	for ctx.Err() == nil {
		news, retry := r.pending, (<-chan time.Time)(nil)
		if err := r.Sync(ctx); err != nil && ctx.Err() == nil {
			if r.config.OnSyncError != nil {
				r.config.OnSyncError(err)
			}
			news, retry = nil, time.After(cmp.Or(r.config.RetryEvery, time.Minute))
		}
		select {
		case <-news:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

// Close stops the background sync. What it had not sent stays in the local log
// for the next recorder; to send that first, call [Recorder.Sync].
func (r *Recorder) Close() {
	if r.stop != nil {
		r.stop()
		<-r.stopped
	}
}
