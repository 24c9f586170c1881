package server_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"

	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

func TestTiles(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db testdb.DB) {
		const size = 2*tile.Width + 3
		l, key := testlog.Start(t, db, testlog.Options{}), testlog.Key()
		ids := [size][]byte{testenv.Must(l.Log.IDs(t.Context(), 0, 1))[0][:]}
		var adding sync.WaitGroup
		for i := range size - 1 {
			adding.Go(func() {
				r := testenv.Must(l.Registry.Register(t.Context(), testlog.Wrap(key, "a", fmt.Append(nil, "note ", i))))
				ids[r.Index] = r.ID[:]
			})
		}
		adding.Wait()
		l.Token("read") // tiles stay public
		want := func(path string, status int, body []byte) {
			t.Helper()
			response, err := http.Get(l.URL + "/" + path)
			testenv.OK(t, err)
			defer response.Body.Close()
			got, caching := testenv.Must(io.ReadAll(response.Body)), "no-store"
			if status == http.StatusOK {
				caching = "public, max-age=604800, immutable"
				if !bytes.Equal(got, body) || response.Header.Get("Content-Type") != "application/octet-stream" {
					t.Fatalf("%s: got %x as %s, want %x", path, got, response.Header.Get("Content-Type"), body)
				}
			}
			if response.StatusCode != status || response.Header.Get("Cache-Control") != caching {
				t.Fatalf("%s: got %d and %q, want %d and %q", path, response.StatusCode, response.Header.Get("Cache-Control"), status, caching)
			}
		}
		var bundle, leaves []byte
		for i, id := range ids[tile.Width:] {
			at := tile.Tile{N: 1 + uint64(i/tile.Width), Width: i%tile.Width + 1}
			if at.Width == 1 {
				bundle, leaves = nil, nil
			}
			bundle, leaves = append(append(bundle, 0, 32), id...), append(leaves, rfc6962.DefaultHasher.HashLeaf(id)...)
			want(at.Path(), http.StatusOK, leaves)
			at.Level = tile.Entries
			want(at.Path(), http.StatusOK, bundle)
		}
		var roots, first []byte
		for n := range 2 {
			subtree := testonly.New(rfc6962.DefaultHasher)
			subtree.AppendData(ids[n*tile.Width:][:tile.Width]...)
			roots = append(roots, subtree.Hash()...)
			want(tile.Tile{Level: 1, Width: n + 1}.Path(), http.StatusOK, roots)
		}
		for _, path := range []string{
			"tile/0/002", "tile/0/002.p/4", "tile/0/003.p/1", "tile/entries/002", "tile/entries/002.p/4", "tile/1/000.p/3", "tile/2/000.p/1",
			"tile/7/001", "tile/8/000.p/1", "tile/63/000", "tile/64/000", "tile/0/x018/x014/x398/x509/x481/983", "tile/0/0", "tile/data/000", "tile/0/000.p/256",
		} {
			want(path, http.StatusNotFound, nil)
		}

		// A full tile is read once. A partial one is not kept, and neither is an error.
		for _, id := range ids[:tile.Width] {
			first = append(first, rfc6962.DefaultHasher.HashLeaf(id)...)
		}
		want("tile/0/000", http.StatusOK, first)
		db.Tamper(t, "DELETE FROM entries WHERE idx = 5")
		want("tile/0/000", http.StatusOK, first)
		want("tile/0/000.p/9", http.StatusServiceUnavailable, nil)
		want("tile/entries/000", http.StatusServiceUnavailable, nil)
	})
}
