package access

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// ErrCrowded reports a transfer for which there is no room just now.
var ErrCrowded = errors.New("too many large uploads or downloads are under way; try again")

// A transfer has stalled once it has waited this long for its client to move one chunk.
const (
	chunkBytes = 32 << 10
	stallTime  = time.Second
)

// A Pool is the room that uploads or downloads share. It cannot be cornered: when
// it is full, a transfer takes the place of one that has stalled, or of one whose
// client would still hold as much as its own.
type Pool struct {
	size int64

	mu        sync.Mutex
	used      int64
	byClient  map[string]int64
	transfers map[*Transfer]int64 // with what each holds
}

func NewPool(size int64) *Pool {
	return &Pool{size: size, byClient: map[string]int64{}, transfers: map[*Transfer]int64{}}
}

// A Transfer is one upload or download.
type Transfer struct {
	pool   *Pool
	client string
	// waiting is when it began to wait for its client, if it is waiting.
	waiting atomic.Pointer[time.Time]
	// These are guarded by the pool. A transfer with no cut keeps its room.
	cut    func()
	wasCut bool
}

// Begin starts a transfer that holds nothing yet. If it loses its room, cut is
// called, and must end it without blocking. The caller must call End.
func (p *Pool) Begin(client string, cut func()) *Transfer {
	return &Transfer{pool: p, client: client, cut: cut}
}

// Grow takes more room. A transfer that is alone gets all that it asks for.
func (t *Transfer) Grow(n int64) error {
	p := t.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if t.wasCut {
		return ErrCrowded
	}
	for p.used+n > p.size && p.used > p.transfers[t] {
		loser := p.weakest(t, n)
		if loser == nil {
			return ErrCrowded
		}
		p.free(loser)
		loser.wasCut = true
		loser.cut()
	}
	p.used += n
	p.byClient[t.client] += n
	p.transfers[t] += n
	return nil
}

// weakest returns a transfer that must give way when t asks for n more, or nil.
func (p *Pool) weakest(t *Transfer, n int64) (loser *Transfer) {
	for other, held := range p.transfers {
		if other == t || other.cut == nil {
			continue
		}
		if since := other.waiting.Load(); since != nil && time.Since(*since) >= stallTime {
			return other
		}
		if p.byClient[other.client]-held >= p.byClient[t.client]+n && (loser == nil || p.byClient[other.client] > p.byClient[loser.client]) {
			loser = other
		}
	}
	return loser
}

func (p *Pool) free(t *Transfer) {
	p.used -= p.transfers[t]
	if p.byClient[t.client] -= p.transfers[t]; p.byClient[t.client] == 0 {
		delete(p.byClient, t.client)
	}
	delete(p.transfers, t)
}

// Settle says that the client has done its part, so that t keeps its room until
// End. It fails if the room is lost already.
func (t *Transfer) Settle() error {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	if t.cut = nil; t.wasCut {
		return ErrCrowded
	}
	return nil
}

// End gives the room back.
func (t *Transfer) End() {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.pool.free(t)
}

// Append reads r to its end, onto data. It takes room as the bytes arrive, so a
// length that is only declared costs nothing.
func (t *Transfer) Append(data []byte, r io.Reader) ([]byte, error) {
	chunks := [][]byte{data}
	for {
		if err := t.Grow(chunkBytes); err != nil {
			return nil, err
		}
		chunk := bytes.NewBuffer(make([]byte, 0, chunkBytes+bytes.MinRead))
		t.waiting.Store(new(time.Now()))
		n, err := chunk.ReadFrom(io.LimitReader(r, chunkBytes))
		t.waiting.Store(nil)
		if chunks = append(chunks, chunk.Bytes()); err != nil || n < chunkBytes {
			return slices.Concat(chunks...), cmp.Or(t.Settle(), err)
		}
	}
}

// Writer returns w with a watch on how long its client takes to read.
func (t *Transfer) Writer(w io.Writer) io.Writer { return watched{t, w} }

type watched struct {
	*Transfer
	io.Writer
}

func (w watched) Write(data []byte) (written int, _ error) {
	defer w.waiting.Store(nil)
	for chunk := range slices.Chunk(data, chunkBytes) {
		w.waiting.Store(new(time.Now()))
		n, err := w.Writer.Write(chunk)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

// Send writes a whole answer, and holds room for a large one until its client has
// taken it. With an error, nothing has been written.
func (p *Pool) Send(w http.ResponseWriter, client string, status int, contentType string, body []byte) error {
	var out io.Writer = w
	if len(body) > 2*chunkBytes {
		t := p.Begin(client, func() { _ = http.NewResponseController(w).SetWriteDeadline(time.Now()) }) // else it ends at the server's own deadline
		defer t.End()
		if err := t.Grow(int64(len(body))); err != nil {
			return err
		}
		out = t.Writer(w)
	}
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = out.Write(body) // a client that has gone cannot be told
	return nil
}
