package audit

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"iter"
	"net/http"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// bundled is what a bundle puts before each ID: its length.
const bundled = "\x00\x20"

// covering yields the tiles of a level that hold its items from first up to
// end, out of count.
func covering(level int, first, end, count uint64) iter.Seq[tile.Tile] {
	return func(yield func(tile.Tile) bool) {
		for n := first / tile.Width; first < end && n*tile.Width < end; n++ {
			if !yield(tile.Tile{Level: level, N: n, Width: int(min(count-n*tile.Width, tile.Width))}) {
				return
			}
		}
	}
}

// A fetched is a tile of hashes or of IDs.
type fetched struct {
	tile.Tile
	items [][]byte
	err   error
}

func (r remote) fetch(ctx context.Context, tiles iter.Seq[tile.Tile]) iter.Seq[fetched] {
	return parallel.Map(tiles, inFlight, func(t tile.Tile) fetched {
		prefix, first := "", t.N*tile.Width
		if t.Level == tile.Entries {
			prefix = bundled
		} else {
			first = (first+1)<<(t.Level*tile.Height) - 1
		}
		f, size := fetched{Tile: t}, len(prefix)+sha256.Size
		data, err := r.client.Tile(ctx, t.Path())
		switch {
		case client.HasStatus(err, http.StatusNotFound):
			f.err = faultf(first, Tree, "%s is missing", t.Path())
		case err != nil:
			f.err = fmt.Errorf("%s: %w", t.Path(), err)
		case len(data) != size*t.Width:
			f.err = faultf(first, Tree, "%s has %d bytes, not %d", t.Path(), len(data), size*t.Width)
		}
		for i := 0; f.err == nil && i < t.Width; i++ {
			item, ok := bytes.CutPrefix(data[i*size:(i+1)*size], []byte(prefix))
			if f.items = append(f.items, item); !ok {
				f.err = faultf(first+uint64(i), Tree, "%s gives it a wrong length", t.Path())
			}
		}
		return f
	})
}

// compareTiles checks the hashes that a window's entries complete, and perhaps
// their IDs in the bundles.
func (r remote) compareTiles(ctx context.Context, w window, bundles bool) (err error) {
	if bundles {
		err = r.compareLevel(ctx, w, tile.Entries)
	}
	for level := 0; w.to()>>(level*tile.Height) > 0; level++ {
		err = earliest(err, r.compareLevel(ctx, w, level))
	}
	return err
}

func (r remote) compareLevel(ctx context.Context, w window, level int) error {
	height := max(level, 0) * tile.Height
	first, end := w.from()>>height, w.to()>>height
	for f := range r.fetch(ctx, covering(level, first, end, w.size>>height)) {
		if f.err != nil {
			return f.err
		}
		for i, got := range f.items {
			n := f.N*tile.Width + uint64(i)
			if n < first || n >= end {
				continue
			}
			e := &w.entries[(n+1)<<height-1-w.from()]
			what, want := "its ID", e.ID[:]
			if level != tile.Entries {
				want = e.Nodes[height*sha256.Size:][:sha256.Size]
			}
			if !bytes.Equal(got, want) {
				if level != tile.Entries {
					what = nodeName(e.Index, height)
				}
				return faultf(e.Index, Tree, "%s in %s is %x, but should be %x", what, f.Path(), got, want)
			}
		}
	}
	return nil
}

// nodeName names the node of this height that ends at an entry.
func nodeName(last uint64, height int) string {
	if height == 0 {
		return "its leaf hash"
	}
	return fmt.Sprintf("the node of level %d over entries %d to %d", height, last+1-1<<height, last)
}

// auditTree rebuilds the tree from the bundles, which are public.
func (r remote) auditTree(ctx context.Context, opts Options) (Report, error) {
	target, err := r.newest(ctx)
	if err == nil {
		err = reaches(target, opts.Known)
	}
	if err != nil {
		return Report{}, err
	}
	tree, _ := row.NewTree(0, nil) // the empty tree has no edge to get wrong
	w := window{size: target.Size}
	var forks error
	for f := range r.fetch(ctx, covering(tile.Entries, 0, target.Size, target.Size)) {
		if f.err != nil {
			return Report{}, f.err
		}
		for _, id := range f.items {
			e := replayed{Index: tree.End(), ID: scitt.Hash(id)}
			e.Nodes = row.Grow(tree, e.ID)
			w.entries, forks = append(w.entries, e), earliest(forks, passesThrough(tree, opts.Known))
		}
		if len(w.entries) >= mostWindow || tree.End() == target.Size {
			if err := earliest(r.compareTiles(ctx, w, false), forks); err != nil {
				return Report{}, err
			}
			w.entries = w.entries[:0]
		}
		if opts.Progress != nil {
			opts.Progress(tree.End(), target.Size)
		}
	}
	if err := passesThrough(tree, []scitt.Checkpoint{target}); err != nil {
		return Report{}, err
	}
	return Report{Checkpoint: target, TreeOnly: true}, nil
}
